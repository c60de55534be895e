// The answers to a `broker-all`, which are kept until they can go as one list.
import {
  createEnvelope,
  hasPerformative,
  isRefusal,
  kqmlValue,
  printEnvelope,
  valueText,
  type Envelope,
  type Mail,
} from '@entente/contracts';
import { print } from '@entente/kqml';
import { refusal } from '../asker.js';
import type { FacilitatorDeps } from '../deps.js';
import { addAnswer, findLastAnswer, readAnswers, tallyAnswers } from '../sql/answers.js';
import type { Answer } from '../sql/answers.js';
import { holdOpen, ROW_BYTES } from '../sql/brokerings.js';
import { nameExpression } from '../wrapping.js';
import type { Brokering, Details } from './brokering.js';

type Deps = Pick<FacilitatorDeps, 'brokeredBytes' | 'database' | 'settings'>;

const MAX_ANSWERS = 10_000;

/** `sender` is the answer's origin, since the list as a whole has the platform's. */
export function toItem({ envelope, origin }: Mail, { wantsJson }: Details): string {
  if (isRefusal(envelope) || hasPerformative(envelope, 'eos')) return '';
  const { performative, content, language, ontology } = envelope;
  const sender = origin.agent;
  if (!wantsJson)
    return printEnvelope(createEnvelope({ performative, sender, language, ontology, content }));
  const head = JSON.stringify({ sender, performative: performative.toLowerCase() }).slice(0, -1);
  return content
    ? `${head},"content":${content.json ?? JSON.stringify(valueText(content))}}`
    : `${head}}`;
}

export type Keeping = 'kept' | 'late' | 'no room';

/** It is done once every provider has finished, or has said more than there is room for. */
export function keep(
  { database, settings, brokeredBytes }: Deps,
  { id, details }: Brokering,
  answer: Answer,
): Promise<{ outcome: Keeping; isDone: boolean }> {
  return database.transaction(async (transaction) => {
    if (!(await holdOpen(transaction, id, 0))) return { outcome: 'late', isDone: false };
    const { count, bytes, finished } = await tallyAnswers(transaction, id);
    const total = details.providers.length;
    const last = await findLastAnswer(transaction, id, answer.provider);
    if (last) return { outcome: last === answer.id ? 'kept' : 'late', isDone: finished === total };
    const size = Buffer.byteLength(answer.item);
    // Half, to leave room for the rest of the message.
    const fits =
      answer.item === '' ||
      (count < MAX_ANSWERS &&
        bytes + size <= settings.maxMessageSize / 2 &&
        (await brokeredBytes.take(transaction, ROW_BYTES + size)));
    const stored = fits
      ? answer
      : { ...answer, id: cutShort(answer.provider), isLast: true, item: '' };
    await addAnswer(transaction, id, stored, count);
    return { outcome: fits ? 'kept' : 'no room', isDone: stored.isLast && finished + 1 === total };
  });
}

/** The id of what stands for the rest of a provider's answers, for which there was no room. */
function cutShort(provider: number): string {
  return `cut-${provider}`;
}

/** What the asker is told, and which providers had more to say. */
export async function listOf(
  { database }: Deps,
  { id, details }: Brokering,
): Promise<{ fields: Partial<Envelope>; unfinished: number[] }> {
  const answers = await readAnswers(database, id);
  const finished = new Set(
    answers
      .filter(({ id, provider, isLast }) => isLast && id !== cutShort(provider))
      .map(({ provider }) => provider),
  );
  const unfinished = [...details.providers.keys()].filter((provider) => !finished.has(provider));
  const items = answers.map(({ item }) => item).filter(Boolean);
  const names = unfinished.map((provider) => details.providers[provider]!);
  if (items.length === 0) {
    const reason = answers.some(({ id, provider }) => id === cutShort(provider))
      ? 'the answers are too large to go in one list'
      : names.length > 0
        ? 'no provider answered in time'
        : 'no provider had an answer';
    return { fields: refusal('sorry', reason), unfinished };
  }
  const [content, missing] = details.wantsJson
    ? [`[${items.join()}]`, JSON.stringify(names)].map((json) => ({ json, bare: false }))
    : [`(${items.join(' ')})`, print(names.map(nameExpression))].map(kqmlValue);
  const parameters = names.length > 0 ? [{ name: 'missing', value: missing! }] : [];
  return { fields: { performative: 'reply', content: content!, parameters }, unfinished };
}
