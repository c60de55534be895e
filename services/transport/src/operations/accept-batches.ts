import { createHash } from 'node:crypto';
import {
  nameKey,
  overLimit,
  StatusError,
  toStatusError,
  type Origin,
  type Receipt,
  type SendResult,
  type Settlement,
} from '@entente/contracts';
import type { Change } from '../commit/change.js';
import type { Access } from '../rules/access.js';
import { destinationsOf, type Destinations } from '../rules/addressing.js';
import type { Letter } from '../rules/letter.js';
import { addRun, includes, type Ranges } from '../rules/ranges.js';
import { refused } from '../rules/results.js';
import {
  MAX_BATCHES_IN_FLIGHT,
  readAnswer,
  readLastSequences,
  saveAnswers,
  type Answer,
} from '../sql/answers.js';
import { readReceipts, saveReceipts } from '../sql/idempotency-keys.js';
import { findNewerRows } from '../sql/newer-rows.js';
import { bindName } from './names.js';
import { inboxIdsOf, post } from './post.js';
import { settle } from './settle.js';

/** Every copy is written under the lock. */
const MAX_COPIES_PER_BATCH = 500_000;

export interface Batch {
  access: Access;
  /** Empty if repeats are not to be detected. */
  producer: string;
  sequence: number;
  /** Each a letter, or the reason that it failed its checks. */
  letters: (Letter | StatusError)[];
  settlements: Settlement[];
}

/** Takes many batches at once, so that the number of queries does not grow with theirs. */
export async function acceptBatches(
  change: Change,
  batches: readonly Batch[],
): Promise<(SendResult[] | StatusError)[]> {
  for (const { access } of batches)
    for (const holder of access.holders) await bindName(change, holder);
  for (const batch of batches) if (batch.access.caller) establishOrigins(change, batch);
  const { startedMs } = change;
  const inboxIds = new Set<number>();
  const keys: string[] = [];
  const routed = batches.map(({ letters, settlements }) => {
    for (const { inboxId } of settlements) inboxIds.add(inboxId);
    let copies = 0;
    return letters.map((letter) => {
      if (letter instanceof StatusError) return letter;
      if (copies >= MAX_COPIES_PER_BATCH)
        return overLimit(
          `one batch may make ${MAX_COPIES_PER_BATCH} copies; send this message again`,
        );
      if (letter.options.idempotencyKey) keys.push(storedKey(letter));
      const destinations = destinationsOf(change.routes, letter);
      inboxIdsOf(destinations, inboxIds);
      if (!(destinations instanceof StatusError))
        copies += destinations.inboxes.length + destinations.watchers.length;
      return destinations;
    });
  });
  await change.mailboxes.load(inboxIds);
  await loadSequences(change, batches);
  const receipts = await readReceipts(change.transaction, keys, change.nowMs);
  const knownKeys = receipts.size;

  const answers: Answer[] = [];
  const outcomes: (SendResult[] | StatusError)[] = [];
  for (const [index, batch] of batches.entries()) {
    const { producer, sequence } = batch;
    if (producer && sequence !== (change.sequences.get(producer) ?? 0) + 1) {
      outcomes.push(await answerAgain(change, batch, answers));
      continue;
    }
    const settlements = ownSettlements(change, batch);
    if (settlements instanceof StatusError) {
      outcomes.push(settlements);
      continue;
    }
    const results = batch.letters.map((letter, at) =>
      letter instanceof StatusError
        ? refused(letter)
        : accept(change, letter, routed[index]![at]!, receipts),
    );
    for (const settlement of settlements) {
      const isFromBefore = (settlement.acceptedUntilMs ?? Infinity) <= startedMs;
      await settle(change, isFromBefore ? await withoutNewerMail(change, settlement) : settlement);
    }
    outcomes.push(results);
    if (!producer) continue;
    change.touch();
    change.sequences.set(producer, sequence);
    answers.push({ producer, sequence, results });
  }
  await saveAnswers(change.transaction, answers, change.nowMs);
  await saveReceipts(
    change.transaction,
    [...receipts].slice(knownKeys),
    change.nowMs + change.settings.idempotencyWindow,
  );
  return outcomes;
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

/** Mail from before this process started may have been lost, and its positions used again. */
async function withoutNewerMail(change: Change, settlement: Settlement): Promise<Settlement> {
  const { inboxId, acceptedUntilMs } = settlement;
  const positions = settlement.positions.filter(Number.isSafeInteger).sort((a, b) => a - b);
  if (positions.length === 0) return settlement;
  const span: [number, number] = [positions[0]!, positions.at(-1)!];
  const newer: Ranges = [];
  for (const row of await findNewerRows(change.transaction, inboxId, span, acceptedUntilMs!))
    addRun(newer, row.first, row.last + 1);
  // What this commit has added is in no row yet.
  const { before } = change.mailboxes.changes.get(inboxId) ?? {};
  const isOld = (position: number): boolean =>
    position < (before?.next ?? Infinity) && !includes(newer, position);
  return { ...settlement, positions: positions.filter(isOld) };
}

function accept(
  change: Change,
  letter: Letter,
  destinations: Destinations | StatusError,
  receipts: Map<string, Receipt>,
): SendResult {
  const key = letter.options.idempotencyKey && storedKey(letter);
  const first = key && receipts.get(key);
  if (first && letter.options.failIfRepeated)
    return refused(new StatusError('ALREADY_EXISTS', 'the idempotency key has been used'));
  const receipt = first || post(change, letter, destinations);
  if (receipt instanceof StatusError) return refused(receipt);
  if (key) receipts.set(key, receipt);
  return { receipt };
}

/** Scoped to the sender, whose name can be of any length. */
function storedKey({ origin, options }: Letter): string {
  return createHash('sha256')
    .update(
      JSON.stringify([nameKey(origin.agent), options.idempotencyKey, origin.verified?.nameId]),
    )
    .digest('base64url');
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
