// From what is stored to what the protos say.
import type { Mail, RunNews, Step, Task, TaskEvent } from '@entente/contracts';
import { questionNamed } from '../model/questions.js';
import { hasEnded } from '../model/record.js';
import type { OpenStep, StoredEvent, StoredStep, TaskRecord } from '../model/record.js';

const HIDDEN = "the error's text is hidden from all but the receiver and administrators";

export function toEvent({ number, kind, state, atMs, message, step }: StoredEvent): TaskEvent {
  return { number, kind, state, atMs, message: message ?? null, step: step ?? '' };
}

/** @param withOutcome What a job works with is its own affair, and none of its asker's. */
export function toStep(step: OpenStep & Partial<StoredStep>, withOutcome: boolean): Step {
  const hidden = step.error && { name: 'Error', message: HIDDEN, code: '', fields: '' };
  return {
    name: step.name,
    kind: step.kind,
    beganAtMs: step.beganMs,
    endedAtMs: step.endedMs ?? 0,
    number: step.number ?? 0,
    untilMs: step.untilMs ?? 0,
    receiver: step.receiver ?? '',
    childId: idText(step.childId),
    failures: step.failures ?? 0,
    value: (withOutcome && step.value) || null,
    messages: (withOutcome && step.messages) || [],
    error: withOutcome ? step.error : hidden,
  };
}

/** @param messages By the numbers of their events: those that have been read for it. */
export function toTask(
  task: TaskRecord,
  withOutcomes = false,
  messages?: Map<number, Mail | undefined>,
): Task {
  const { job, status } = task;
  return {
    id: String(task.id),
    state: task.state,
    asker: task.asker,
    receiver: task.receiver,
    performative: task.performative,
    skill: task.skill ?? '',
    conversationId: task.conversationId,
    key: task.key ?? '',
    metadata: task.metadata ?? '',
    createdAtMs: task.createdMs,
    updatedAtMs: task.updatedMs,
    dueAtMs: task.dueMs ?? 0,
    parentId: idText(task.parentId),
    parentStep: task.parentStep ?? '',
    retryOf: idText(task.retryOf),
    retriedAs: idText(task.retriedAs),
    status: toEvent({ ...status, message: messages?.get(status.number) }),
    openSteps: [...task.open, ...(task.relayed ?? [])].map((step) => {
      const question = step.question && messages?.get(step.question);
      return { ...toStep(step, withOutcomes), messages: question ? [question] : [] };
    }),
    question: questionNamed(task)?.name ?? '',
    job: job && {
      state: job.state,
      sinceMs: job.sinceMs,
      runs: job.runs,
      crashes: job.crashes,
      shortage: (job.heldUntilMs && job.shortage?.reason) || '',
    },
    backOff: hasEnded(task) ? undefined : task.backOff,
    isUnattended: task.isUnattended ?? false,
    via: task.via ?? '',
  };
}

/** The news of a run as the record has it now. Its steps are added by `withSteps`. */
export function toNews({ job, open }: TaskRecord): RunNews {
  return {
    steps: [],
    hasMore: false,
    retries: open.filter(({ failures }) => failures).map((step) => toStep(step, true)),
    interruption: job?.interruption,
    isInterruptionDue: job?.isInterruptionDue ?? false,
    lacksRoom: job?.shortage !== undefined,
  };
}

/** @param lastStep As the record had it when the news was taken. Later steps are left out. */
export function withSteps(
  news: RunNews,
  found: StoredStep[],
  cursor: number,
  lastStep: number,
): RunNews {
  const steps = found.filter(({ number }) => number <= lastStep);
  const hasMore = (steps.at(-1)?.number ?? cursor) < lastStep;
  return { ...news, steps: steps.map((step) => toStep(step, true)), hasMore };
}

function idText(id: number | undefined): string {
  return id === undefined ? '' : String(id);
}
