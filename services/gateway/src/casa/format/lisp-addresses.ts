import { unquote, type CasaMessage } from '@entente/casa';
import { textOf, URL_CLASS } from './markup.js';
import { FAILURES, RESULT_ACT } from './steps.js';
import { foldKey } from './values.js';
import { isWrapper, unwrap } from './wrapper.js';

/** CASA reads these as addresses, and evaluates an address that is Lisp. */
export const ADDRESS_KEYS: ReadonlySet<string> = new Set([
  'from',
  'cd',
  'recipients',
  'agent_',
  'actor',
]);
const ALL_ADDRESS_KEYS = new Set(['sender', 'receiver', 'reply-to', ...ADDRESS_KEYS]);
/** Their content is a bare URL, whatever `language` says. */
const URL_ACTS = new Set([
  'join_cd',
  'withdraw_cd',
  'membership_change',
  'unregister_instance',
  'resolve_url',
  `${RESULT_ACT}|resolve_url`,
]);
/** A serialized URL, however often quoted, whose text starts with a parenthesis. */
const LISP_URL_OBJECT = /URLDescriptor\\*\)[\\nt"\0- ]*\(/;
/** The relay in a URL is an address too. */
const LISP_RELAY = /[?&]via=[\0- ]*\(/i;
/** Each level is parsed anew, so a long message that nests deeply would hold up the gateway. */
const MAX_NESTED_WRAPPERS = 4;

export function isLispAddress(key: string, raw: string): boolean {
  return raw.includes('(') && ALL_ADDRESS_KEYS.has(foldKey(key));
}

/** Whether CASA would find an address that is Lisp in the content, or in a message wrapped there. */
export function holdsLispAddress(message: CasaMessage, depth = 0): boolean {
  const content = message.get('content');
  if (!content?.includes('(')) return false;
  if (content.includes('URLDescriptor') && isLispObject(content)) return true;
  if (holdsBareUrl(message) && isLispUrl(content)) return true;
  if (!isWrapper(message)) return false;
  // What we do not read, CASA may make more of.
  if (depth === MAX_NESTED_WRAPPERS) return true;
  try {
    const { inner } = unwrap(message);
    const isLisp = inner.entries().some(([key, raw]) => isLispAddress(key, raw));
    return isLisp || holdsLispAddress(inner, depth + 1);
  } catch {
    return true;
  }
}

function isLispObject(content: string): boolean {
  return LISP_URL_OBJECT.test(content) || LISP_RELAY.test(content);
}

function holdsBareUrl(message: CasaMessage): boolean {
  if (message.get('language') === URL_CLASS) return true;
  return URL_ACTS.has(message.get('act') ?? '') && !FAILURES.has(message.performative);
}

/** Any other class name in front is itself a Lisp form. */
function isLispUrl(content: string): boolean {
  const url = content.startsWith(`(${URL_CLASS})`) ? textOf(content) : unquote(content);
  return url.startsWith('(') || LISP_RELAY.test(url);
}
