import {
  StatusError,
  toStatusError,
  type Origin,
  type SendResult,
  type Settlement,
} from '@entente/contracts';
import type { Capacity } from '../capacity.js';
import type { Change } from '../commit/change.js';
import type { Access } from '../rules/access.js';
import { destinationsOf, type Destinations } from '../rules/addressing.js';
import type { Letter } from '../rules/letter.js';
import { refused } from '../rules/results.js';
import {
  MAX_BATCHES_IN_FLIGHT,
  readAnswer,
  readLastSequences,
  saveAnswers,
  type Answer,
} from '../sql/answers.js';
import { bindName } from './names.js';
import { inboxIdsOf, post } from './post.js';
import { Receipts } from './receipts.js';
import { settle } from './settle.js';
import { withoutNewerMail } from './stale-settlements.js';

/** Every copy is written under the lock, so a batch that makes more takes several commits. */
const MAX_COPIES_PER_COMMIT = 250_000;
/** Ends the stored answer of a batch that is to go on in the next commit. */
const TO_BE_CONTINUED = refused(new StatusError('UNAVAILABLE', 'the batch is unfinished'));

export interface Batch {
  access: Access;
  /** Empty if repeats are not to be detected. */
  producer: string;
  sequence: number;
  /** Each a letter, or the reason that it failed its checks. */
  letters: (Letter | StatusError)[];
  settlements: Settlement[];
  /** The results of its first letters, from earlier commits. */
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
  /** For the letters that follow those that are done. */
  destinations: (Destinations | StatusError)[];
}

/** Takes many batches at once, so that the number of queries does not grow with theirs. */
export async function acceptBatches(
  change: Change,
  batches: readonly Batch[],
  capacity: Capacity,
): Promise<(SendResult[] | Unfinished | StatusError)[]> {
  for (const { access } of batches)
    for (const holder of access.holders) await bindName(change, holder);
  for (const batch of batches) if (batch.access.caller) establishOrigins(change, batch);
  await loadSequences(change, batches);
  capacity.begin();
  const parts = await plan(change, batches);
  const inboxIds = new Set<number>();
  const keyed: Letter[] = [];
  for (const { batch, done, destinations } of parts.filter((part) => part !== undefined)) {
    for (const { inboxId } of batch.settlements) inboxIds.add(inboxId);
    for (const [index, one] of destinations.entries()) {
      const letter = batch.letters[done.length + index]!;
      inboxIdsOf(one, inboxIds);
      if (!(letter instanceof StatusError) && letter.options.idempotencyKey) keyed.push(letter);
    }
  }
  await change.mailboxes.load(inboxIds);
  const receipts = await Receipts.load(change, keyed);
  const answers: Answer[] = [];
  const outcomes: (SendResult[] | Unfinished | StatusError)[] = [];
  for (const [index, part] of parts.entries())
    outcomes.push(
      part
        ? await acceptPart(change, part, { receipts, answers, capacity })
        : new Unfinished(batches[index]!.done ?? []),
    );
  capacity.addAnswers(await saveAnswers(change.transaction, answers, change.nowMs));
  await receipts.save();
  return outcomes;
}

/** Gives each batch an equal share of the copies. One behind its sender's unfinished one gets none. */
async function plan(change: Change, batches: readonly Batch[]): Promise<(Part | undefined)[]> {
  const share = MAX_COPIES_PER_COMMIT / batches.length;
  const heldUp = new Set<string | Access>();
  const parts: (Part | undefined)[] = [];
  for (const batch of batches) {
    const { letters, producer, sequence } = batch;
    const last = change.sequences.get(producer) ?? 0;
    const isRepeat = producer !== '' && sequence <= last;
    const begun = isRepeat && sequence === last ? await begunResults(change, batch) : undefined;
    const done = (producer ? begun : batch.done) ?? [];
    if (heldUp.has(producer || batch.access)) {
      parts.push(undefined);
      continue;
    }
    const destinations: Part['destinations'] = [];
    const end = isRepeat && !begun ? 0 : letters.length;
    for (let at = done.length, copies = 0; at < end; at++) {
      if (copies >= share) {
        heldUp.add(producer || batch.access);
        break;
      }
      const letter = letters[at]!;
      const found = letter instanceof StatusError ? letter : destinationsOf(change.routes, letter);
      if (!(found instanceof StatusError)) copies += found.inboxes.length + found.watchers.length;
      destinations.push(found);
    }
    parts.push({ batch, done, destinations });
  }
  return parts;
}

/** From the store, since another replica may have begun it. */
async function begunResults(
  { transaction }: Change,
  batch: Batch,
): Promise<SendResult[] | undefined> {
  const results = await readAnswer(transaction, batch.producer, batch.sequence);
  const isUnfinished = results?.at(-1)?.refusal?.message === TO_BE_CONTINUED.refusal!.message;
  return isUnfinished ? results!.slice(0, -1) : undefined;
}

interface Intaking {
  receipts: Receipts;
  answers: Answer[];
  capacity: Capacity;
}

async function acceptPart(
  change: Change,
  { batch, done, destinations }: Part,
  { receipts, answers, capacity }: Intaking,
): Promise<SendResult[] | Unfinished | StatusError> {
  const { producer, sequence, letters } = batch;
  const last = change.sequences.get(producer) ?? 0;
  const goesOn =
    done.length > 0 &&
    !answers.some((one) => one.producer === producer && one.sequence === sequence);
  if (producer && !goesOn && sequence !== last + 1) return answerAgain(change, batch, answers);
  const refusal = producer && last === 0 && letters.length > 0 && capacity.whyNoNewProducer();
  const settlements = refusal || ownSettlements(change, batch);
  if (settlements instanceof StatusError) return settlements;
  const results = done.concat(
    destinations.map((found, at) => {
      const letter = letters[done.length + at]!;
      if (letter instanceof StatusError) return refused(letter);
      return receipts.once(
        letter,
        () => capacity.take(letter, found) ?? post(change, letter, found),
      );
    }),
  );
  const isFinished = results.length === letters.length;
  for (const settlement of isFinished ? settlements : []) {
    const isFromBefore = (settlement.acceptedUntilMs ?? Infinity) <= change.startedMs;
    await settle(change, isFromBefore ? await withoutNewerMail(change, settlement) : settlement);
  }
  if (producer) {
    change.touch();
    change.sequences.set(producer, sequence);
    answers.push({
      producer,
      sequence,
      results: isFinished ? results : [...results, TO_BE_CONTINUED],
    });
  }
  return isFinished ? results : new Unfinished(results);
}

function establishOrigins({ routes }: Change, { access, letters }: Batch): void {
  let last: { sender: string; claimed: Origin; earned: Origin | StatusError } | undefined;
  for (const [index, letter] of letters.entries()) {
    if (letter instanceof StatusError) continue;
    const {
      envelope: { sender },
      origin,
    } = letter;
    // A batch is mostly from one sender.
    if (last?.sender !== sender || (access.service && last.claimed !== origin))
      last = { sender, claimed: origin, earned: access.originOf(routes, letter) };
    if (last.earned instanceof StatusError) letters[index] = last.earned;
    else letter.origin = last.earned;
  }
}

function ownSettlements(
  { routes }: Change,
  { access, settlements }: Batch,
): Settlement[] | StatusError {
  try {
    return settlements.filter(({ inboxId }) => access.checkInboxId(routes, inboxId, 'read'));
  } catch (error) {
    return toStatusError(error);
  }
}

async function loadSequences(
  { transaction, sequences }: Change,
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
  change: Change,
  { producer, sequence }: Batch,
  unsaved: readonly Answer[],
): Promise<SendResult[] | StatusError> {
  const last = change.sequences.get(producer) ?? 0;
  const results =
    unsaved.find((answer) => answer.producer === producer && answer.sequence === sequence)
      ?.results ?? (await readAnswer(change.transaction, producer, sequence));
  if (results) return results;
  const problem =
    sequence > last || sequence < 1
      ? `this producer's next is ${last + 1}`
      : `only the last ${MAX_BATCHES_IN_FLIGHT} can be sent again`;
  return new StatusError('FAILED_PRECONDITION', `batch ${sequence} is out of sequence: ${problem}`);
}
