import type { EncodedMail, Mail } from '@entente/contracts';

/** A message in the store. One entry may stand in many inboxes. */
export interface Entry {
  readonly message: Mail;
  /** The size that limits go by. */
  readonly bytes: number;
  /** If it was read from a shared body that holds nothing else: that body's id. */
  readonly bodyId?: number;
}

/** A commit holds one per agent, so it keeps no message of its own. */
export class BroadcastCopy implements Entry {
  constructor(
    readonly original: Entry,
    readonly receiver: string,
  ) {}

  get bytes(): number {
    return this.original.bytes;
  }

  get message(): Mail {
    const { message } = this.original;
    return { ...message, envelope: { ...message.envelope, receiver: this.receiver } };
  }
}

/** What the copies of a broadcast have in common. Any other entry is its own original. */
export function originalOf(entry: Entry): Entry {
  return entry instanceof BroadcastCopy ? entry.original : entry;
}

/** The name that the broadcasts among one inbox's entries are addressed to, if there are any. */
export function broadcastReceiver(entries: readonly Entry[]): string | undefined {
  return entries.find((entry) => entry instanceof BroadcastCopy)?.receiver;
}

/** Undoes `originalOf`. */
export function addressedTo(receiver: string | undefined, originals: Entry[]): Entry[] {
  if (receiver === undefined) return originals;
  return originals.map((entry) =>
    entry.message.addressing === 'ADDRESSING_BROADCAST'
      ? new BroadcastCopy(entry, receiver)
      : entry,
  );
}

/** Consecutive entries of one inbox, stored together. */
export interface Row {
  first: number;
  entries: Entry[];
  bytes: number;
  /** The same array in all the rows that hold these very messages. */
  sharedEntries?: readonly Entry[];
  /** The id of their one copy in the store. */
  sharedId?: number;
  /** The entries as they are stored, if that is worth keeping. */
  encoded?: EncodedMail | undefined;
}

export interface Placed {
  position: number;
  entry: Entry;
}
