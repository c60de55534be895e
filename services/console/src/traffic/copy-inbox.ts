// The inboxes to which the transport copies traffic for the console, and how fast they are emptied.
import { CONSOLE_MAILBOX, type SettleMessagesRequest, type Subscription } from '@entente/contracts';

export const HISTORY_INBOX = { agent: CONSOLE_MAILBOX, inbox: 'history' };

/**
 * The most that an inbox of copies is relieved of in a second. The transport only counts a copy for
 * a full inbox, so this bounds what the console costs, however much traffic there is.
 */
export const DRAIN_RATE = { messages: 400, bytes: 1024 * 1024 };

const FLOOD_FACTOR = 4;

/** A flood can only be sampled anyway, so the console eases off just when the platform is busiest. */
export function reducedInFlood(step: number, missedSinceLast: number): number {
  return missedSinceLast > FLOOD_FACTOR * step ? Math.ceil(step / FLOOD_FACTOR) : step;
}

export function copiesOf(pattern = '(* . *)', party?: string): Subscription {
  return {
    id: '',
    pattern,
    party,
    allTraffic: true,
    nameReceivers: true,
    fates: true,
    ownCopy: false,
    partition: 0,
    partitionCount: 0,
  };
}

export function acknowledging(inboxId: number, positions: number[]): SettleMessagesRequest {
  return { settlements: [{ inboxId, positions, outcome: 'OUTCOME_ACKNOWLEDGE', reason: '' }] };
}
