import { createHash } from 'node:crypto';
import {
  nameKey,
  StatusError,
  type Receipt,
  type SendResult,
  type Settlement,
} from '@entente/contracts';
import type { Change } from '../commit/change.js';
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
import { readReceipts, saveReceipts } from '../sql/idempotency-keys.js';
import { inboxIdsOf, post } from './post.js';
import { settle } from './settle.js';

export interface Batch {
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
  const inboxIds = new Set<number>();
  const keys: string[] = [];
  const routed = batches.map(({ letters, settlements }) => {
    for (const { inboxId } of settlements) inboxIds.add(inboxId);
    return letters.map((letter) => {
      if (letter instanceof StatusError) return letter;
      if (letter.options.idempotencyKey) keys.push(storedKey(letter));
      const destinations = destinationsOf(change.routes, letter);
      inboxIdsOf(destinations, inboxIds);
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
    const results = batch.letters.map((letter, at) =>
      letter instanceof StatusError
        ? refused(letter)
        : accept(change, letter, routed[index]![at]!, receipts),
    );
    for (const settlement of batch.settlements) await settle(change, settlement);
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

function accept(
  change: Change,
  letter: Letter,
  destinations: Destinations | StatusError,
  receipts: Map<string, Receipt>,
): SendResult {
  const key = letter.options.idempotencyKey && storedKey(letter);
  const receipt = (key && receipts.get(key)) || post(change, letter, destinations);
  if (receipt instanceof StatusError) return refused(receipt);
  if (key) receipts.set(key, receipt);
  return { receipt };
}

/** Scoped to the sender, whose name can be of any length. */
function storedKey({ origin, options }: Letter): string {
  return createHash('sha256')
    .update(JSON.stringify([nameKey(origin.agent), options.idempotencyKey]))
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
