import { hashOf, nameKey, printEnvelope, textValue, valueText } from '@entente/contracts';
import type { Mail, Value } from '@entente/contracts';
import { awaitedPatterns, awaitsAnswer, EVENT_NAMES, hasEnded, keysOf } from '../model/index.js';
import type { Commitment, Events, Happening, Terms, Trigger } from '../model/index.js';

/** In place of a partition's number: any partition may bear on it. */
export const EVERY_PARTITION = -1;

const MAX_STEPS = 32;
const MAX_EXCERPT_LENGTH = 500;
const MAX_QUOTED_VALUE_LENGTH = 120;
const MAX_QUOTED_PARAMETERS = 20;
const MAX_KEY_LENGTH = 255;

/** Who or what brought a change about. */
export interface Source {
  agent?: string;
  messageId?: string;
  message?: string;
}

export type Step = Happening & Source;

export interface Lease {
  id: string;
  durationMs: number;
  untilMs: number;
  attempt: number;
  isFinished?: boolean;
}

/** A commitment, with what the service keeps beside it. It is stored as JSON. */
export interface Entry {
  commitment: Commitment;
  history: Step[];
  /** The partition whose messages bear on it. */
  home: number;
  /** The partition whose watermark its timed events wait for. */
  lane: number;
  /** Those that wait on it. */
  dependants?: number[];
  lease?: Lease;
  /** Its times before they were moved back with the clock, which may have been the wrong one. */
  beforeMove?: { createdAtMs: number; dueAtMs: number | undefined; events: Events | undefined };
  /** Only written, with its first row: the key of the call that made it. */
  requestKey?: string | undefined;
  /** Not stored: what its row counts for. */
  counted?: { as: 'open' | 'ended'; bytes: number };
  /** Not stored: its lane or a party's id has changed. */
  isReassigned?: boolean;
}

export function addStep({ history }: Entry, happening: Happening, source: Source = {}): void {
  const { kind, atMs, state, detail } = happening;
  const { agent, messageId, message } = source;
  const step = { kind, atMs, state, detail, agent, messageId, message };
  if (history.push(step) > MAX_STEPS) history.splice(1, 1);
}

export function sourceOf({ id, origin, envelope }: Mail): Source {
  const { content, parameters } = envelope;
  const printed = printEnvelope({
    ...envelope,
    content: shortened(content),
    parameters: parameters
      .slice(0, MAX_QUOTED_PARAMETERS)
      .map(({ name, value }) => ({ name, value: shortened(value) })),
  });
  return { agent: origin.agent, messageId: id, message: cut(printed, MAX_EXCERPT_LENGTH) };
}

function shortened(value: Value | null): Value | null {
  const text = valueText(value);
  return text.length > MAX_QUOTED_VALUE_LENGTH
    ? textValue(cut(text, MAX_QUOTED_VALUE_LENGTH))
    : value;
}

export function cut(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length)}...` : text;
}

/** A name or label as a column holds it. A sender's may be of any length, or hold a NUL. */
export function columnKey(text: string): string {
  const key = nameKey(text);
  return key.length > MAX_KEY_LENGTH || key.includes('\0') ? hashed(key) : key;
}

/** It has lower-case letters, so it is no name's key. */
function hashed(text: string): string {
  return `hash ${hashOf(text)}`;
}

export function requestKeyOf(debtor: string, debtorId: string | undefined, key: string): string {
  return hashed(JSON.stringify([nameKey(debtor), debtorId, key]));
}

/** The same for calls that promise the same work at the same times, whenever each is made. */
export function fingerprintOf(terms: Terms): string {
  const { debtor, creditor, performative, act, conversationId, action, events = {} } = terms;
  const names = nameKey(JSON.stringify([debtor, creditor, performative, act, conversationId]));
  const parameters = Object.entries(terms.parameters ?? {}).sort(([a], [b]) => (a < b ? -1 : 1));
  const triggers = EVENT_NAMES.map((name) => events[name] && asGiven(events[name]));
  // A time of violation is kept as the deadline, if there is no other.
  const isDeadline = terms.dueAtMs === undefined && events.violation?.kind === 'time';
  const times = isDeadline
    ? [...triggers.slice(0, -1), undefined, triggers.at(-1)]
    : [...triggers, terms.dueAtMs];
  return hashed(JSON.stringify([names, action, parameters, times]));
}

function asGiven(trigger: Trigger): unknown {
  if (trigger.kind === 'time') return trigger.atMs;
  if (trigger.kind === 'interval') return ['every', trigger.everyMs];
  if (trigger.kind === 'message') return [trigger.pattern, trigger.recurs];
  return [trigger.serial, trigger.kind === 'outcome' && trigger.state];
}

/** One that was made by a call has no label, so its fingerprint takes that place. */
export function indexKeysOf(commitment: Commitment): [string | null, string | null] {
  const { label, conversation } = keysOf(commitment);
  const fingerprint = hasEnded(commitment) ? undefined : commitment.fingerprint;
  return [fingerprint ?? label ?? null, conversation ?? null];
}

export type Interest = 'all' | 'conversations';

export function interestKey(interest: Interest, partition: number, debtor: string): string {
  return `${interest} ${partition} ${columnKey(debtor)}`;
}

/** Which of its debtor's messages it needs, beyond those that the conversation rules ask for. */
export function interestOf(commitment: Commitment): Interest | undefined {
  if (commitment.policy !== undefined) return undefined;
  if (awaitedPatterns(commitment).length > 0) return 'all';
  return commitment.conversationId && awaitsAnswer(commitment) ? 'conversations' : undefined;
}
