// A job that finds no room waits for some. What its steps have done already is stored, its run is told
// to begin no others and to hand the job back, and the job is held until there is room.
import { envelopeBytes, type StepStart } from '@entente/contracts';
import type { Draft } from '../commit/draft.js';
import { waitingFor } from './questions.js';
import type { JobTask } from './record.js';

/** Each look is a write, so a job that has waited long looks less often. */
const LOOK_AGAIN_MS = { least: 1000, most: 30_000, shareOfWait: 1 / 4 };

/** @param bytes What the job is about to store. */
export function noteShortage(draft: Draft, task: JobTask, bytes = 0): void {
  if (task.job.shortage || draft.hasRoom(bytes, task)) return;
  task.job.shortage = { reason: draft.whyNoRoom(bytes, task)!.message, bytes };
}

/** Says whether a new step is left to a later run. Those after it are too, so they keep their order. */
export async function putOff(
  draft: Draft,
  task: JobTask,
  { kind, envelope }: StepStart,
): Promise<boolean> {
  const { job } = task;
  const relays = kind === 'STEP_KIND_ASK_BACK' ? (await waitingFor(draft, task)).length : 0;
  const bytes = envelope ? (1 + relays) * envelopeBytes(envelope) : 0;
  // A function is running already, and the others are about to fail.
  if (kind === 'STEP_KIND_FUNCTION' || job.isInterruptionDue || draft.whyTooLarge(bytes, task))
    return false;
  if (bytes > 0) noteShortage(draft, task, bytes);
  if (job.shortage) job.shortage.hasPutOffStep = true;
  return job.shortage !== undefined;
}

/** Holds a ready job back, if it still lacks room. One that is interrupted may run, to free its own. */
export function holdForRoom(draft: Draft, task: JobTask): void {
  const { job } = task;
  if (!job.shortage || job.isInterruptionDue || draft.hasRoom(job.shortage.bytes, task)) return;
  const { least, most, shareOfWait } = LOOK_AGAIN_MS;
  const delayMs = Math.ceil((draft.nowMs - job.sinceMs) * shareOfWait);
  job.heldUntilMs = draft.nowMs + Math.min(most, Math.max(least, delayMs));
}
