import {
  hasPerformative,
  isRefusal,
  StatusError,
  toStatusError,
  type Envelope,
  type Origin,
  type Receipt,
  type SendResult,
  type Settlement,
} from '@entente/contracts';
import type { Access } from '../access.js';
import { bindName } from '../agents/names.js';
import { settle, withoutNewerMail } from '../delivery/settle.js';
import { delay, dueTime } from '../later/put-off.js';
import type { Commit } from '../log/commit.js';
import {
  MAX_BATCHES_IN_FLIGHT,
  readAnswer,
  readLastSequences,
  saveAnswers,
  type Answer,
} from '../log/sql/answers.js';
import { destinationsOf, type Destinations } from '../routing/addressing.js';
import type { Routes } from '../routing/routes.js';
import { Answerers } from './answerers.js';
import type { Capacity } from './capacity.js';
import { Receipts, refused } from './idempotency.js';
import { vouchForPassingOn } from './passing-on.js';
import { loadDestinations, post } from './post.js';
import type { Submission } from './submission.js';

/** All other mail waits while copies are written, so a batch that makes more takes several commits. */
const MAX_COPIES_PER_COMMIT = 250_000;
/** Ends the stored answer of a batch that is to go on in the next commit. */
const TO_BE_CONTINUED = refused(new StatusError('UNAVAILABLE', 'the batch is unfinished'));

export interface Batch {
  access: Access;
  /** Empty if repeats are not to be detected. */
  producer: string;
  sequence: number;
  /** Each a message, or the reason that it failed its checks. */
  submissions: (Submission | StatusError)[];
  settlements: Settlement[];
  /** The results of its first messages, from earlier commits. */
  done?: SendResult[];
}

/** The batch must be given again, ahead of its sender's later ones, with this as its `done`. */
export class Unfinished {
  constructor(readonly done: SendResult[]) {}
}

/** What one commit does of a batch. */
interface Part {
  batch: Batch;
  done: SendResult[];
  /** For the messages that follow those that are done. */
  destinations: (Destinations | StatusError)[];
}

/** Takes many batches at once, so that the number of queries does not grow with theirs. */
export async function acceptBatches(
  commit: Commit<Routes>,
  batches: readonly Batch[],
  capacity: Capacity,
): Promise<(SendResult[] | Unfinished | StatusError)[]> {
  for (const { access } of batches)
    for (const holder of access.holders) await bindName(commit, holder);
  for (const batch of batches) if (batch.access.caller) establishOrigins(commit, batch);
  for (const { access, submissions } of batches)
    for (const one of submissions)
      if (!(one instanceof StatusError) && hasPerformative(one.envelope, 'forward'))
        await vouchForPassingOn(commit, access, one);
  await loadSequences(commit, batches);
  capacity.begin();
  const parts = await plan(commit, batches);
  const routed: Destinations[] = [];
  for (const part of parts)
    for (const one of part?.destinations ?? []) if (!(one instanceof StatusError)) routed.push(one);
  const settledIds = batches.flatMap(({ settlements }) => settlements.map((one) => one.inboxId));
  await loadDestinations(commit, routed, new Set(settledIds));
  const keyed = routed
    .filter((one) => one.submission.options.idempotencyKey)
    .map((one) => one.submission);
  const receipts = await Receipts.load(commit, keyed);
  const isSecure = batches.some(({ access }) => access.caller);
  const answerers = await Answerers.load(commit, isSecure ? routed : []);
  const answers: Answer[] = [];
  const outcomes: (SendResult[] | Unfinished | StatusError)[] = [];
  for (const [index, part] of parts.entries())
    outcomes.push(
      part
        ? await acceptPart(commit, part, { receipts, answerers, answers, capacity })
        : new Unfinished(batches[index]!.done ?? []),
    );
  capacity.addAnswers(saveAnswers(commit.transaction, answers, commit.nowMs));
  answerers.save();
  await receipts.save();
  return outcomes;
}

/** Gives each batch an equal share of the copies. One behind its sender's unfinished one gets none. */
async function plan(
  commit: Commit<Routes>,
  batches: readonly Batch[],
): Promise<(Part | undefined)[]> {
  const share = MAX_COPIES_PER_COMMIT / batches.length;
  const heldUp = new Set<string | Access>();
  const parts: (Part | undefined)[] = [];
  for (const batch of batches) {
    const { submissions, producer, sequence } = batch;
    const last = commit.sequences.get(producer) ?? 0;
    const isRepeat = producer !== '' && sequence <= last;
    const begun = isRepeat && sequence === last ? await begunResults(commit, batch) : undefined;
    const done = (producer ? begun : batch.done) ?? [];
    if (heldUp.has(producer || batch.access)) {
      parts.push(undefined);
      continue;
    }
    const destinations: Part['destinations'] = [];
    const end = isRepeat && !begun ? 0 : submissions.length;
    for (let at = done.length, copies = 0; at < end; at++) {
      if (copies >= share) {
        heldUp.add(producer || batch.access);
        break;
      }
      const submission = submissions[at]!;
      const found =
        submission instanceof StatusError ? submission : destinationsOf(commit.routes, submission);
      if (!(found instanceof StatusError)) copies += found.inboxes.length + found.copyTo.length;
      destinations.push(found);
    }
    parts.push({ batch, done, destinations });
  }
  return parts;
}

/** From the store, since an earlier owner of the log may have begun it. */
async function begunResults(
  { transaction }: Commit<Routes>,
  batch: Batch,
): Promise<SendResult[] | undefined> {
  const results = await readAnswer(transaction, batch.producer, batch.sequence);
  const isUnfinished = results?.at(-1)?.refusal?.message === TO_BE_CONTINUED.refusal!.message;
  return isUnfinished ? results.slice(0, -1) : undefined;
}

interface Accepting {
  receipts: Receipts;
  answerers: Answerers;
  answers: Answer[];
  capacity: Capacity;
}

async function acceptPart(
  commit: Commit<Routes>,
  { batch, done, destinations }: Part,
  { receipts, answerers, answers, capacity }: Accepting,
): Promise<SendResult[] | Unfinished | StatusError> {
  const { producer, sequence, submissions } = batch;
  const last = commit.sequences.get(producer) ?? 0;
  const goesOn =
    done.length > 0 &&
    !answers.some((one) => one.producer === producer && one.sequence === sequence);
  if (producer && !goesOn && sequence !== last + 1) return answerAgain(commit, batch, answers);
  const refusal = producer && last === 0 && submissions.length > 0 && capacity.whyNoNewProducer();
  const settlements = refusal || ownSettlements(commit, batch);
  if (settlements instanceof StatusError) return settlements;
  const results = done.concat(
    destinations.map((found) =>
      found instanceof StatusError
        ? refused(found)
        : receipts.once(
            found.submission,
            () =>
              capacity.take(found, dueTime(found.submission, commit.nowMs) > commit.nowMs) ??
              send(commit, batch, found, answerers),
          ),
    ),
  );
  const isFinished = results.length === submissions.length;
  for (const settlement of isFinished ? settlements : []) {
    const isFromBefore = (settlement.acceptedUntilMs ?? Infinity) <= commit.startedMs;
    const own = isFromBefore ? await withoutNewerMail(commit, settlement) : settlement;
    await settle(
      commit,
      own,
      own.outcome === 'OUTCOME_REJECT' ? refusalsIn(batch, results) : undefined,
    );
  }
  if (producer) {
    commit.touch();
    commit.sequences.set(producer, sequence);
    answers.push({
      producer,
      sequence,
      results: isFinished ? results : [...results, TO_BE_CONTINUED],
    });
  }
  return isFinished ? results : new Unfinished(results);
}

function refusalsIn({ submissions }: Batch, results: readonly SendResult[]): Envelope[] {
  return submissions.flatMap((one, at) =>
    'envelope' in one && results[at]!.receipt && isRefusal(one.envelope) ? one.envelope : [],
  );
}

function send(
  commit: Commit<Routes>,
  { access }: Batch,
  found: Destinations,
  answerers: Answerers,
): Receipt | StatusError {
  const { submission, refusal } = found;
  const dueMs = dueTime(submission, commit.nowMs);
  if (commit.skippedMs && (!access.service || access.rights.speakForLegacyAgents))
    moveReplyBy(commit, submission, dueMs);
  return dueMs > commit.nowMs && !refusal
    ? delay(commit, found)
    : post(commit, answerers.judge(found));
}

/** A test has moved our clock but not the sender's, by which a timeout or a passed time was set. */
function moveReplyBy({ realMs, skippedMs }: Commit, submission: Submission, dueMs: number): void {
  const { envelope, options } = submission;
  const { replyByMs } = envelope;
  if (replyByMs && replyByMs <= Math.max(dueMs, realMs + options.ttlMs))
    submission.envelope = { ...envelope, replyByMs: replyByMs + skippedMs };
}

function establishOrigins({ routes }: Commit<Routes>, { access, submissions }: Batch): void {
  let last: { sender: string; claimed: Origin; earned: Origin | StatusError } | undefined;
  for (const [index, submission] of submissions.entries()) {
    if (submission instanceof StatusError) continue;
    const {
      envelope: { sender },
      origin,
    } = submission;
    // A batch is mostly from one sender.
    if (last?.sender !== sender || (access.service && last.claimed !== origin))
      last = { sender, claimed: origin, earned: access.originOf(routes, submission) };
    if (last.earned instanceof StatusError) submissions[index] = last.earned;
    else submission.origin = last.earned;
  }
}

function ownSettlements(
  { routes }: Commit<Routes>,
  { access, settlements }: Batch,
): Settlement[] | StatusError {
  try {
    return settlements.filter(({ inboxId }) => access.checkInboxId(routes, inboxId, 'read'));
  } catch (error) {
    return toStatusError(error);
  }
}

async function loadSequences(
  { transaction, sequences }: Commit<Routes>,
  batches: readonly Batch[],
): Promise<void> {
  const unknown = batches
    .map(({ producer }) => producer)
    .filter((producer) => producer && !sequences.has(producer));
  if (unknown.length === 0) return;
  for (const { producer, sequence } of await readLastSequences(transaction, unknown))
    sequences.set(producer, sequence);
}

async function answerAgain(
  commit: Commit<Routes>,
  { producer, sequence }: Batch,
  unsaved: readonly Answer[],
): Promise<SendResult[] | StatusError> {
  const last = commit.sequences.get(producer) ?? 0;
  const results =
    unsaved.find((answer) => answer.producer === producer && answer.sequence === sequence)
      ?.results ?? (await readAnswer(commit.transaction, producer, sequence));
  if (results) return results;
  const problem =
    sequence > last || sequence < 1
      ? `this producer's next is ${last + 1}`
      : `only the last ${MAX_BATCHES_IN_FLIGHT} can be sent again`;
  return new StatusError('FAILED_PRECONDITION', `batch ${sequence} is out of sequence: ${problem}`);
}
