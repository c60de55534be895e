import { FACILITATOR } from '@entente/contracts';

export const STATES = [
  'created',
  'started',
  'perform-action',
  'ready-fulfilled',
  'fulfilled',
  'cancelled',
  'violated',
] as const;
export type State = (typeof STATES)[number];
export type FinalState = 'fulfilled' | 'cancelled' | 'violated';

export const EVENT_NAMES = ['start', 'perform', 'stop', 'violation'] as const;
export type EventName = (typeof EVENT_NAMES)[number];

/** What makes an event occur. Only a perform event can recur. */
export type Trigger =
  | { kind: 'time'; atMs: number }
  /** `atMs` is the next tick. */
  | { kind: 'interval'; atMs: number; everyMs: number }
  /** A message from or to the debtor that matches a subscription pattern. */
  | { kind: 'message'; pattern: string; recurs?: boolean }
  /** Another commitment ends in this state. */
  | { kind: 'outcome'; serial: number; state: FinalState }
  /** Another commitment's action succeeds. This makes a dependant, which recurs if its guard does. */
  | { kind: 'guard'; serial: number; recurs?: boolean };

export type Events = Partial<Record<EventName, Trigger>>;

/** With the id of its name, if that is verified. An empty name stands for anyone. */
export interface Party {
  name: string;
  id?: string | undefined;
}

/** What is promised. Whatever is optional is left out when it does not apply, to keep rows small. */
export interface Terms {
  /** Empty while it is owed by whoever answers. The first to answer becomes the debtor. */
  debtor: string;
  creditor: string;
  /** The id of a party's verified name. Only a message verified as that id speaks for the party. */
  debtorId?: string;
  creditorId?: string;
  /** The facilitator asked for the creditor, under a label of its own, and takes the answer. */
  brokered?: boolean;
  /** Who really sent the question, if that was under the creditor's `:sender`. */
  askedBy?: string;
  /** In lower case. */
  performative: string;
  /** Types from the outermost in, such as `request|run`. */
  act?: string;
  conversationId?: string;
  /** The creditor's `:reply-with`, which the discharging message cites. */
  label?: string;
  /** The message that created it. */
  messageId?: string;
  /** The policy that created it. Absent if it was made by a call. */
  policy?: string;
  /** The name of what the debtor runs to perform it. */
  action?: string;
  priority?: number;
  parameters?: Record<string, string>;
  events?: Events;
  /** The last moment at which keeping it is in time. A persistent commitment has none. */
  dueAtMs?: number;
  /** The creditor waits for as long as it takes. */
  noDeadline?: boolean;
  /** Of a stream: the time that each answer gives the debtor for the next. */
  allowanceMs?: number;
  /** Of one made by a call: a digest of the terms that it was made with. */
  fingerprint?: string;
  /** Default true: a successful action does not fulfil it; a message or a designation must. */
  shared?: boolean;
  /** It outlasts the messages that would discharge it, and never times out. */
  persistent?: boolean;
  /** Default true. False if it was asked of a group or of nobody in particular. */
  obligated?: boolean;
  marked?: boolean;
}

/** Plain JSON, and never changed in place. */
export interface Commitment extends Terms {
  /** Its id. Counts from 1. */
  serial: number;
  state: State;
  priority: number;
  createdAtMs: number;
  endedAtMs?: number;
  /** Why it was cancelled or violated. */
  reason?: string;
  /** When a violated commitment got its answer after all. With this it is late, without it broken. */
  lateAtMs?: number;
  /** The events that have occurred and will not again. */
  occurred?: EventName[];
  /** The deadline that it had when it was made persistent. */
  formerDueAtMs?: number;
  /** Its default deadline, which runs only from when its action has nothing more to do. */
  graceMs?: number;
  /** Its recurring action has succeeded at least once. */
  hasSucceeded?: boolean;
  /** It was fulfilled by an answer which says that the work went wrong. */
  failed?: boolean;
  /** Those to whom the debtor has passed the question on. They may answer in its place. */
  passedTo?: Party[];
  /** What its guard's action last returned. */
  guardStatus?: number;
}

/** A line of a commitment's history. */
export interface Happening {
  kind:
    | 'created'
    | EventName
    | 'designated'
    | 'executed'
    /** Its action returned a negative status. The creditor is to be sent `failureEnvelope`. */
    | 'failed'
    | 'answered'
    | 'answered-late'
    | 'passed-on'
    | 'amended'
    | 'extended';
  atMs: number;
  /** The state afterwards. */
  state: State;
  detail?: string;
}

/** The result of every transition. With no happenings, nothing changed unless it `isRenewal`. */
export interface Transition {
  commitment: Commitment;
  happenings: Happening[];
  /** Set if its action succeeded, which releases its dependants: see `follow`. */
  releasedWith?: number;
  /** An answer of a stream has moved its deadline, which is too frequent to be history. */
  isRenewal?: boolean;
  /** It is created because the message answered another. */
  followsAnswer?: boolean;
}

export function hasEnded({ state }: Commitment): boolean {
  return state === 'fulfilled' || state === 'cancelled' || state === 'violated';
}

/** To whom the debtor's messages must go. */
export function addresseeOf({ brokered, creditor }: Terms): string {
  return brokered ? FACILITATOR : creditor;
}

export function isRecurring({ events }: Terms): boolean {
  const trigger = events?.perform;
  if (trigger === undefined) return false;
  return trigger.kind === 'interval' || ('recurs' in trigger && trigger.recurs === true);
}

export function unchanged(commitment: Commitment): Transition {
  return { commitment, happenings: [] };
}

export function changed(
  commitment: Commitment,
  kind: Happening['kind'],
  atMs: number,
  detail?: string,
): Transition {
  const happening: Happening = { kind, atMs, state: commitment.state };
  if (detail) happening.detail = detail;
  return { commitment, happenings: [happening] };
}

export function hasEffect({ happenings, isRenewal = false }: Transition): boolean {
  return happenings.length > 0 || isRenewal;
}

/** Applies a further transition, and keeps the history of both. */
export function andThen(
  first: Transition,
  next: (commitment: Commitment) => Transition,
): Transition {
  const second = next(first.commitment);
  if (!hasEffect(second)) return first;
  return { ...first, ...second, happenings: [...first.happenings, ...second.happenings] };
}
