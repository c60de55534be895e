import { enumWord } from '@entente/contracts';
import { addGauge, type ServiceContext, type Store } from '@entente/runtime';
import { Counter, Histogram } from 'prom-client';
import type { Draft } from './commit/draft.js';
import { readHead } from './sql/head.js';

const DURATION_BUCKETS = [0.01, 0.1, 1, 10, 60, 600, 3600, 86_400, 604_800];
const DELAY_BUCKETS = [0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 5, 30];

/** Returns what counts and traces a commit. */
export function addTelemetry(
  { metrics, tracer }: ServiceContext,
  database: Store,
): (draft: Draft) => void {
  const registers = [metrics];
  const counter = (name: string, help: string, labelNames: string[] = []): Counter =>
    new Counter({ name: `entente_${name}_total`, help, labelNames, registers });
  const histogram = (name: string, help: string, buckets: number[]): Histogram =>
    new Histogram({ name: `entente_${name}_seconds`, help, buckets, registers });
  const started = counter('tasks_started', 'Tasks recorded.');
  const ended = counter('tasks_ended', 'Tasks that reached a final state.', ['state']);
  const steps = counter('job_steps', 'Steps that ended.');
  const runs = counter('job_runs', "Calls of jobs' handlers, the first and each resumption.");
  const lostRuns = counter('job_crashes', 'Runs that were lost with their worker, or handed back.');
  const duration = histogram(
    'task_duration',
    "Time from a task's start to its end.",
    DURATION_BUCKETS,
  );
  const delay = histogram('task_timer_delay', 'How late timers fired.', DELAY_BUCKETS);
  addGauge(
    metrics,
    'entente_tasks_open',
    'Tasks that have not ended, or whose job is still compensating, on all replicas.',
    async () => (await readHead(database)).openCount,
  );

  return ({ tally, timerDelaysMs }) => {
    started.inc(tally.started);
    steps.inc(tally.steps.length);
    runs.inc(tally.runs);
    lostRuns.inc(tally.lostRuns);
    for (const delayMs of timerDelaysMs) delay.observe(Math.max(0, delayMs) / 1000);
    // Spans are made when they end, so a wait of days needs no memory, and outlives any restart.
    for (const [{ id, traceparent }, { name, kind, beganMs, error }] of tally.steps)
      if (traceparent)
        tracer
          .start(`step ${name}`, traceparent, beganMs)
          ?.end(
            { 'entente.task.id': String(id), 'entente.step.kind': enumWord(kind, 'STEP_KIND_') },
            error && new Error(error.name),
          );
    for (const { id, state, receiver, traceparent, createdMs, status } of tally.ended) {
      ended.inc({ state: enumWord(state, 'TASK_STATE_') });
      duration.observe(Math.max(0, status.atMs - createdMs) / 1000);
      if (traceparent)
        tracer.start(`task ${receiver}`, traceparent, createdMs)?.end({
          'entente.task.id': String(id),
          'entente.task.state': enumWord(state, 'TASK_STATE_'),
        });
    }
  };
}
