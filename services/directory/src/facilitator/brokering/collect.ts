// The answers to a `broker-all`, which are kept until they can go as one list.
import {
  createEnvelope,
  isRefusal,
  hasPerformative,
  kqmlValue,
  printEnvelope,
  valueText,
  type Envelope,
  type Mail,
} from '@entente/contracts';
import { print } from '@entente/kqml';
import { refusal } from '../asker.js';
import type { Desk } from '../desk.js';
import { addAnswer, readAnswers, tallyAnswers, type Answer } from '../sql/answers.js';
import { holdOpen } from '../sql/brokerings.js';
import { nameExpression } from '../wrapping.js';
import type { Brokering, Details } from './brokering.js';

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

/** It is done once the list is complete, or can take no more. */
export function keep(
  { database, settings }: Desk,
  { id, details }: Brokering,
  answer: Answer,
): Promise<{ isKept: boolean; isDone: boolean }> {
  return database.transaction(async (transaction) => {
    if (!(await holdOpen(transaction, id, 0))) return { isKept: false, isDone: false };
    const { count, bytes } = await tallyAnswers(transaction, id);
    // Half, to leave room for the rest of the message.
    const isKept =
      count < MAX_ANSWERS && bytes + Buffer.byteLength(answer.item) <= settings.maxMessageSize / 2;
    if (!isKept) return { isKept, isDone: true };
    await addAnswer(transaction, id, answer, count);
    const { finished } = await tallyAnswers(transaction, id);
    return { isKept, isDone: finished === details.providers.length };
  });
}

/** What the asker is told, and which providers had more to say. */
export async function listOf(
  { database }: Desk,
  { id, details }: Brokering,
): Promise<{ fields: Partial<Envelope>; unfinished: number[] }> {
  const answers = await readAnswers(database, id);
  const finished = new Set(answers.filter(({ isLast }) => isLast).map(({ provider }) => provider));
  const unfinished = [...details.providers.keys()].filter((provider) => !finished.has(provider));
  const items = answers.map(({ item }) => item).filter(Boolean);
  const names = unfinished.map((provider) => details.providers[provider]!);
  if (items.length === 0) {
    const reason = names.length > 0 ? 'no provider answered in time' : 'no provider had an answer';
    return { fields: refusal('sorry', reason), unfinished };
  }
  const [content, missing] = details.wantsJson
    ? [`[${items.join()}]`, JSON.stringify(names)].map((json) => ({ json, bare: false }))
    : [`(${items.join(' ')})`, print(names.map(nameExpression))].map(kqmlValue);
  const parameters = names.length > 0 ? [{ name: 'missing', value: missing! }] : [];
  return { fields: { performative: 'reply', content: content!, parameters }, unfinished };
}
