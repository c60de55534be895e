// From a CASA message to an envelope, and back.
import { CasaMessage, encodeSegment, isSafeKey } from '@entente/casa';
import {
  createEnvelope,
  invalid,
  textValue,
  valueText,
  type Envelope,
  type Mail,
} from '@entente/contracts';
import { isWord } from '@entente/kqml';
import { DOMAIN_KEY } from '../domains/groups.js';
import { CASA } from '../settings.js';
import { ADDRESS_KEYS } from './lisp-addresses.js';
import {
  foldKey,
  originalKey,
  readField,
  readKey,
  readValue,
  writeField,
  writeValue,
} from './values.js';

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
    throw invalid('the performative is not one word');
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

/** CASA evaluates an address that is Lisp, and follows one that names a relay. */
const ACTIVE_ADDRESS = /\(|[?&](via|indirect)/i;
/** A protected agent checks signatures in the order of priority, so that too is not the sender's. */
const PROXYS_KEYS = new Set(['signature', 'priority']);

type Entry = [key: string, raw: string | undefined];

/**
 * What the envelope says, without its addresses. No value can add or replace a parameter.
 *
 * @param defaults Values for the fields that it leaves empty.
 */
export function toCasa({ envelope, origin, signature }: Mail, defaults: Entry[] = []): CasaMessage {
  const fields: Entry[] = [
    ['reply-with', writeField(envelope.replyWith)],
    ['in-reply-to', writeField(envelope.inReplyTo)],
    ['conversation-id', writeField(envelope.conversationId)],
    ['reply-by', envelope.replyByMs > 0 ? String(envelope.replyByMs) : undefined],
    ['language', writeField(envelope.language)],
    ['ontology', writeField(envelope.ontology)],
    ['content', envelope.content ? writeValue(envelope.content) : undefined],
    ['x-encoding', envelope.content?.data ? 'base64' : undefined],
  ];
  const isFromCasa = origin.dialect === CASA;
  const entries: Entry[] = [];
  // A message keeps the first spelling of each key.
  if (isFromCasa && /[A-Z]/.test(envelope.layout)) {
    const values = new Map(fields);
    for (const key of envelope.layout.split(' ').map((keyword) => keyword.slice(1)))
      if (/^[a-z-]+$/i.test(key)) entries.push([key, values.get(key.toLowerCase())]);
  }
  return new CasaMessage(
    writePerformative(envelope.performative),
    entries.concat(writeParameters(envelope, isFromCasa, Boolean(signature)), defaults, fields),
  );
}

function writePerformative(performative: string): string {
  return encodeSegment(performative.toLowerCase());
}

/** One whose name CASA would misread, or has a use for, goes under another name. */
function writeParameters(
  { parameters }: Envelope,
  isFromCasa: boolean,
  isProtected: boolean,
): [string, string][] {
  const used = new Set<string>();
  return parameters.map(({ name: given, value }, index) => {
    const name = isFromCasa ? originalKey(given) : given;
    const isUsable =
      isSafeKey(name) &&
      !isReserved(foldKey(name), valueText(value)) &&
      !(isProtected && PROXYS_KEYS.has(foldKey(name)));
    let key = isUsable ? name : `x-${encodeSegment(name)}`;
    while (used.has(foldKey(key))) key += `-${index + 1}`;
    used.add(foldKey(key));
    // CASA compares an act as it stands, quotes and all.
    if (foldKey(key) === 'act') return ['act', writeField(valueText(value)) ?? ''];
    return [key, writeValue(value ?? textValue(''))];
  });
}

function isReserved(key: string, text: string): boolean {
  if (FIELD_KEYS.has(key) || key === 'performative') return true;
  return ADDRESS_KEYS.has(key) && ACTIVE_ADDRESS.test(text);
}
