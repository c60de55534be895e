import type { CasaMessage } from '@entente/casa';
import { createEnvelope, StatusError, type Envelope } from '@entente/contracts';
import { isWord } from '@entente/kqml';
import { DOMAIN_KEY } from '../domains/groups.js';
import { readField, readKey, readValue } from './values.js';

/** The keys that stand for an envelope's typed fields. */
export const FIELD_KEYS: ReadonlySet<string> = new Set([
  'sender',
  'receiver',
  'reply-to',
  'reply-with',
  'in-reply-to',
  'conversation-id',
  'reply-by',
  'language',
  'ontology',
  'content',
]);

/** CASA's own bookkeeping, which leaks into some messages with no value. */
const SOURCE_KEY = '__source_';

/** Everything but the sender and the receiver, whose names the caller knows. */
export function toEnvelope(message: CasaMessage, maxDepth: number): Envelope {
  const performative = message.performative.toLowerCase();
  if (!isWord(performative) || performative.startsWith(':'))
    throw new StatusError('INVALID_ARGUMENT', 'the performative is not one word');
  const content = message.get('content');
  const envelope = createEnvelope({
    performative,
    replyWith: readField(message.get('reply-with')),
    inReplyTo: readField(message.get('in-reply-to')),
    conversationId: readField(message.get('conversation-id')),
    replyByMs: readDeadline(message.get('reply-by')),
    language: readField(message.get('language')),
    ontology: readField(message.get('ontology')),
    content: content === undefined ? null : readValue(content, maxDepth),
  });
  const keywords: string[] = [];
  for (const [spelling, raw] of message.entries()) {
    const key = spelling.toLowerCase();
    if (key === 'reply-to' || key === DOMAIN_KEY || (key === SOURCE_KEY && raw === '')) continue;
    const name = readKey(spelling);
    keywords.push(`:${name}`);
    if (!FIELD_KEYS.has(key)) envelope.parameters.push({ name, value: readValue(raw, maxDepth) });
  }
  envelope.layout = keywords.join(' ');
  return envelope;
}

/** CASA writes "never" as the largest 64-bit number. */
function readDeadline(raw = ''): number {
  return /^\d{1,15}$/.test(raw) ? Number(raw) : 0;
}
