import { CasaMessage, encodeSegment, isSafeKey } from '@entente/casa';
import { textValue, valueText, type Envelope, type Mail } from '@entente/contracts';
import { DIALECT } from './context.js';
import { FIELD_KEYS } from './to-envelope.js';
import { writeField, writeValue } from './values.js';

/** CASA reads these as addresses, and evaluates an address that is Lisp or goes through a proxy. */
const ADDRESS_KEYS = new Set(['from', 'cd', 'recipients', 'agent_', 'actor']);
const ACTIVE_ADDRESS = /\(|[?&](via|indirect)/i;

/** What the envelope says, without its addresses. No value can add or replace a parameter. */
export function toCasa({ envelope, origin }: Mail): CasaMessage {
  const fields = new Map([
    ['reply-with', writeField(envelope.replyWith)],
    ['in-reply-to', writeField(envelope.inReplyTo)],
    ['conversation-id', writeField(envelope.conversationId)],
    ['reply-by', envelope.replyByMs > 0 ? String(envelope.replyByMs) : undefined],
    ['language', writeField(envelope.language)],
    ['ontology', writeField(envelope.ontology)],
    ['content', envelope.content ? writeValue(envelope.content) : undefined],
    ['x-encoding', envelope.content?.data ? 'base64' : undefined],
  ]);
  // A message keeps the first spelling of each key.
  const spelled = (origin.dialect === DIALECT ? envelope.layout.split(' ') : [])
    .map((keyword) => keyword.slice(1))
    .filter((key) => /^[a-z-]+$/i.test(key))
    .map((key) => [key, fields.get(key.toLowerCase())] as const);
  return new CasaMessage(writePerformative(envelope.performative), [
    ...spelled,
    ...writeParameters(envelope),
    ...fields,
  ]);
}

function writePerformative(performative: string): string {
  return encodeSegment(performative.toLowerCase());
}

/** One whose name CASA would misread, or has a use for, goes under another name. */
function writeParameters({ parameters }: Envelope): [string, string][] {
  const used = new Set<string>();
  return parameters.map(({ name, value }, index) => {
    const folded = name.toLowerCase();
    const isReserved =
      FIELD_KEYS.has(folded) || (ADDRESS_KEYS.has(folded) && ACTIVE_ADDRESS.test(valueText(value)));
    let key = isReserved || !isSafeKey(name) ? `x-${encodeSegment(name)}` : name;
    if (folded === 'act' && !used.has('act')) {
      used.add('act');
      return ['act', writeField(valueText(value)) ?? ''];
    }
    while (used.has(key.toLowerCase())) key += `-${index + 1}`;
    used.add(key.toLowerCase());
    return [key, writeValue(value ?? textValue(''))];
  });
}
