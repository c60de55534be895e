import { COMMITMENT_MAILBOX } from '@entente/contracts';
import type { Transport } from '@entente/contracts';
import { addGauge } from '@entente/runtime';
import { Counter, Histogram, type Registry } from 'prom-client';
import type { Draft } from './commit/draft.js';

const DELAY_BUCKETS = [0.025, 0.05, 0.1, 0.25, 0.5, 1, 5, 30];
const SCRAPE_TIMEOUT_MS = 1000;

/** Returns what counts a commit. */
export function addMetrics(registry: Registry, transport: Transport): (draft: Draft) => void {
  const registers = [registry];
  const created = new Counter({
    name: 'entente_commitments_created_total',
    help: 'Commitments created.',
    registers,
  });
  const ended = new Counter({
    name: 'entente_commitments_ended_total',
    help: 'Commitments that reached an outcome.',
    labelNames: ['state'],
    registers,
  });
  const failed = new Counter({
    name: 'entente_commitments_failed_total',
    help: 'Of the fulfilled, those answered with an error or a failure, as when a handler throws.',
    registers,
  });
  const untracked = new Counter({
    name: 'entente_commitments_untracked_total',
    help: 'Questions that --max-open-commitments-size left no room to track.',
    registers,
  });
  const delay = new Histogram({
    name: 'entente_commitment_violation_delay_seconds',
    help: 'Time from a violation to its being recorded.',
    buckets: DELAY_BUCKETS,
    registers,
  });
  const backlogHelp = 'Copies of traffic that have yet to be judged, on all replicas.';
  addGauge(registry, 'entente_commitment_backlog_messages', backlogHelp, async () => {
    const signal = AbortSignal.timeout(SCRAPE_TIMEOUT_MS);
    const { inboxes } = await transport.listInboxes({ agent: COMMITMENT_MAILBOX }, { signal });
    return inboxes.reduce((sum, { waiting }) => sum + waiting, 0);
  });
  return ({ outcomes, nowMs }) => {
    created.inc(outcomes.created);
    untracked.inc(outcomes.refused);
    failed.inc(outcomes.ended.filter((one) => one.failed).length);
    const counts = { fulfilled: 0, cancelled: 0, violated: 0 };
    for (const { state, endedAtMs } of outcomes.ended) {
      counts[state as keyof typeof counts]++;
      if (state === 'violated') delay.observe(Math.max(0, nowMs - endedAtMs!) / 1000);
    }
    for (const [state, count] of Object.entries(counts)) ended.inc({ state }, count);
  };
}
