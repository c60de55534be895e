import { CasaMessage, encodeSegment, isSafeKey } from '@entente/casa';
import { textValue, valueText, type Envelope, type Mail } from '@entente/contracts';
import { CASA } from '../settings.js';
import { ADDRESS_KEYS } from './lisp-addresses.js';
import { FIELD_KEYS } from './to-envelope.js';
import { foldKey, originalKey, writeField, writeValue } from './values.js';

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
