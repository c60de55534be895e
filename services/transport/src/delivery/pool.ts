import { toStatusError, type Delivery, type StatusError } from '@entente/contracts';
import { PROCESS_MEMORY, type Share } from '@entente/runtime';
import type { Committer } from '../log/committer.js';
import type { Placed } from '../log/entry.js';
import {
  attemptOf,
  isWaiting,
  isWithheld,
  waitingCount,
  type InboxState,
} from '../log/inbox-state.js';
import { leaseMail } from '../log/leases.js';
import { OrderingIndex, type OrderingKey } from '../log/ordering.js';
import type { Routes } from '../routing/routes.js';
import { expire } from './give-up.js';
import {
  MAX_RESPONSE_BYTES,
  READ_BACK_BYTES,
  type MailSource,
  type ReadBack,
  type Window,
} from './mail-source.js';

export interface MemberOptions {
  window: Window;
  /** Its stream's, which covers the response that is being sent. */
  share: Share;
  readBack: ReadBack;
  wake(): void;
}

interface Member extends MemberOptions {
  /** In order, the positions that it still has on lease from before its stream broke. */
  kept: number[];
  /** Leased, and not yet sent. */
  outbox: Placed[];
  outboxShare: Share;
  /** By leased position: its size. */
  sizes: Map<number, number>;
  failure?: StatusError;
}

/** The members of one shared inbox that this replica serves. One operation leases for all of them. */
export class Pool {
  readonly #inboxId: number;
  readonly #committer: Committer<Routes>;
  readonly #onEmpty: () => void;
  readonly #members = new Map<number, Member>();
  readonly #share = PROCESS_MEMORY.outgoing.share(() => queueMicrotask(() => this.#lease()));
  #index: OrderingIndex;
  #state: InboxState | undefined;
  #isLeasing = false;
  #isStale = false;

  constructor(
    inboxId: number,
    committer: Committer<Routes>,
    keyOf: OrderingKey,
    onEmpty: () => void,
  ) {
    this.#index = new OrderingIndex(keyOf);
    this.#inboxId = inboxId;
    this.#committer = committer;
    this.#onEmpty = onEmpty;
  }

  join(serial: number, state: InboxState, options: MemberOptions): MailSource {
    const leased = state.readers.find((reader) => reader.serial === serial)?.lease?.positions ?? [];
    const member: Member = {
      ...options,
      kept: [...leased].sort((a, b) => a - b),
      outbox: [],
      outboxShare: PROCESS_MEMORY.outgoing.share(),
      sizes: new Map(),
    };
    this.#members.set(serial, member);
    this.#onState(state, true);
    return {
      cursor: undefined,
      onState: (latest) => this.#onState(latest, false),
      take: () => (member.failure ? Promise.reject(member.failure) : this.#take(member)),
      close: () => {
        this.#members.delete(serial);
        member.outboxShare.release();
        if (this.#members.size === 0) this.#onEmpty();
      },
    };
  }

  async #take(member: Member): Promise<Delivery[]> {
    if (member.kept.length > 0) await this.#readKept(member);
    const { outbox } = member;
    let bytes = 0;
    const over = outbox.findIndex(
      ({ entry }, index) => (bytes += entry.bytes) > MAX_RESPONSE_BYTES && index > 0,
    );
    const taken = outbox.splice(0, over < 0 ? outbox.length : over);
    if (taken.length > 0) member.share.resize(bytesOf(taken));
    member.outboxShare.resize(bytesOf(outbox));
    return taken.map(({ position, entry }) => ({
      position,
      attempt: attemptOf(this.#state!, position),
      message: entry.message,
    }));
  }

  async #readKept(member: Member): Promise<void> {
    while (member.kept.length > 0 && member.outbox.length === 0 && !member.share.isWaiting) {
      const rows = await member.readBack(member.kept[0]!, READ_BACK_BYTES);
      if (!rows) return;
      const kept = new Set(member.kept);
      const mail = rows.flatMap(({ first, entries }) =>
        entries.map((entry, at) => ({ position: first + at, entry })),
      );
      const last = mail.at(-1)?.position ?? Infinity;
      member.kept = member.kept.filter((position) => position > last);
      hand(
        member,
        mail.filter(({ position }) => kept.has(position) && isWaiting(this.#state!, position)),
      );
    }
    if (member.kept.length === 0) this.#lease();
  }

  #onState(state: InboxState, isNewMember: boolean): void {
    if (!this.#state || state.revision > this.#state.revision) this.#state = state;
    else if (!isNewMember) return;
    this.#lease();
  }

  #lease(): void {
    this.#isStale = true;
    if (!this.#isLeasing) void this.#leaseWhilePossible();
  }

  async #leaseWhilePossible(): Promise<void> {
    this.#isLeasing = true;
    try {
      while (this.#isStale && !this.#share.isWaiting) {
        this.#isStale = false;
        const byteRoom = this.#roomOfMembers();
        if (byteRoom.size === 0) continue;
        const { mail, isUnfinished } = await this.#committer.run(async (commit) => {
          const leased = await leaseMail(commit, this.#inboxId, this.#index, byteRoom, this.#share);
          await expire(commit, this.#inboxId, leased.expired);
          return leased;
        });
        for (const [serial, placed] of mail) hand(this.#members.get(serial), placed);
        this.#isStale ||= isUnfinished;
        if (mail.size > 0 && !this.#share.isWaiting) this.#share.release();
      }
    } catch (error) {
      // The commit may have happened or not. Members that reconnect are sent whatever they hold.
      this.#index = new OrderingIndex(this.#index.keyOf);
      for (const member of this.#members.values()) {
        member.failure = toStatusError(error);
        member.wake();
      }
    }
    if (!this.#share.isWaiting) this.#share.release();
    this.#isLeasing = false;
  }

  /** Empty if there is no point in taking the lock. */
  #roomOfMembers(): Map<number, number> {
    const room = new Map<number, number>();
    const state = this.#state!;
    let leasedCount = 0;
    for (const { serial, lease } of state.readers) {
      const held = new Set(lease?.positions);
      leasedCount += held.size;
      const member = this.#members.get(serial);
      if (!member || member.failure || member.kept.length > 0) continue;
      let bytes = member.window.bytes;
      for (const [position, size] of member.sizes) {
        if (held.has(position)) bytes -= size;
        else member.sizes.delete(position);
      }
      // A member that settles what it was never sent must not have mail pile up for it.
      member.outbox = member.outbox.filter(({ position }) => held.has(position));
      member.outboxShare.resize(bytesOf(member.outbox));
      if (held.size < member.window.messages && bytes > 0) room.set(serial, bytes);
    }
    return !isWithheld(state) && waitingCount(state) > leasedCount
      ? room
      : new Map<number, number>();
  }
}

function hand(member: Member | undefined, mail: readonly Placed[]): void {
  for (const placed of mail) {
    member?.outbox.push(placed);
    member?.sizes.set(placed.position, placed.entry.bytes);
  }
  member?.outboxShare.resize(bytesOf(member.outbox));
  member?.wake();
}

function bytesOf(mail: readonly Placed[]): number {
  return mail.reduce((sum, { entry }) => sum + entry.bytes, 0);
}
