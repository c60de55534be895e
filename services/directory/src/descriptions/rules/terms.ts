import { enumWord, isAnonymousName, nameKey, type Description } from '@entente/contracts';
import { isList, parseMessage, type KqmlMessage } from '@entente/kqml';
import { isSuspended, type Entry } from './entry.js';

// The index is a set of (term, agent). It only narrows a search: the query has the last word.
// Terms are stored, so a change here is a migration.

/** No name holds a control character. */
const SEPARATOR = '\x01';
/** An index row has a limit on its size. */
const MAX_INDEXED_LENGTH = 128;
const ANY = '?';
const NO_WORD = '';

export const ATTRIBUTE_PREFIX = 'attributes.';
export const SKILL_FIELD = 'skill';
/** On the entries that must be compared with the transport after any gap in following it. */
export const TIED_TERM = 'tied';

/** The fields that a condition can name. An empty value is absent. */
export const FIELDS = new Map<string, (description: Description) => string>([
  ['display_name', ({ displayName }) => displayName],
  ['type', ({ type }) => type],
  ['vendor', ({ vendor }) => vendor],
  ['version', ({ version }) => version],
  ['summary', ({ summary }) => summary],
  ['autonomy', ({ autonomy }) => autonomy],
  ['dialect', ({ dialect }) => dialect],
  ['movable', ({ movable }) => String(movable)],
  ['verified', ({ verified }) => String(verified)],
  ['status', ({ status }) => enumWord(status, 'AGENT_STATUS_')],
]);

/** One term, or all that start with it. */
export interface Probe {
  term: string;
  isPrefix: boolean;
}

export function termOf(field: string, ...values: string[]): string {
  const cut = (value: string): string =>
    value
      .slice(0, MAX_INDEXED_LENGTH)
      .replace(/\p{Cs}$/u, '')
      .replaceAll('\0', SEPARATOR);
  return [field, ...values.map(cut)].join(SEPARATOR);
}

export function termsOf(entry: Entry | undefined): Set<string> {
  if (!entry) return new Set();
  const { description } = entry;
  const terms = new Set([termOf('online', String(description.online))]);
  for (const [field, read] of FIELDS)
    if (read(description) !== '') terms.add(termOf(field, read(description)));
  for (const [name, value] of Object.entries(description.attributes))
    terms.add(termOf(ATTRIBUTE_PREFIX + name)).add(termOf(ATTRIBUTE_PREFIX + name, value));
  for (const { name } of description.skills) terms.add(termOf(SKILL_FIELD, nameKey(name)));
  for (const text of description.advertisements) {
    const template = templateOf(text);
    terms.add(termOf('can', wordKey(template.performative), headOf(template) ?? ANY));
  }
  if (entry.followsMailbox || isSuspended(description) || isAnonymousName(description.name))
    terms.add(TIED_TERM);
  return terms;
}

/** Its depth was checked when it was stored, against a limit that may since have changed. */
export function templateOf(text: string): KqmlMessage {
  return parseMessage(text, { maxDepth: Infinity });
}

/** Between them, these find every template that could unify with the message. */
export function capabilityProbes(message: KqmlMessage): Probe[] {
  const performative = wordKey(message.performative);
  if (performative === ANY) return [{ term: termOf('can', ''), isPrefix: true }];
  const head = headOf(message) ?? NO_WORD;
  return [performative, ANY].flatMap((verb): Probe[] =>
    head === ANY
      ? [{ term: termOf('can', verb, ''), isPrefix: true }]
      : [head, ANY].map((word) => ({ term: termOf('can', verb, word), isPrefix: false })),
  );
}

function headOf(message: KqmlMessage): string | undefined {
  const content = message.get('content');
  if (content === undefined) return undefined;
  const head = isList(content) ? content[0] : content;
  return typeof head === 'string' ? wordKey(head) : NO_WORD;
}

function wordKey(word: string): string {
  return word.startsWith('?') ? ANY : word.toUpperCase();
}
