import type { Delivery } from '@entente/contracts';
import { PROCESS_MEMORY, type Share } from '@entente/runtime';
import type { Commit } from '../log/commit.js';
import type { Committer } from '../log/committer.js';
import type { Placed } from '../log/entry.js';
import {
  attemptOf,
  backingOffCount,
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

/** The second mostly finds that nothing is left. Any more would keep other mail waiting. */
const ROUNDS_PER_COMMIT = 2;

export interface MemberOptions {
  window: Window;
  /** Its stream's, which covers the response that is being sent. */
  share: Share;
  readBack: ReadBack;
}

interface Member extends MemberOptions {
  /** In order, the positions that it still has on lease from before its stream broke. */
  kept: number[];
  /** Leased, and not yet sent. Each may go once the inbox's state is past its revision. */
  outbox: (Placed & { afterRevision: number })[];
  outboxShare: Share;
  /** By leased position: its size. */
  sizes: Map<number, number>;
}

/** The members of one shared inbox. Any commit that changes the inbox leases for all of them. */
export class Pool {
  readonly #inboxId: number;
  readonly #committer: Committer<Routes>;
  readonly #onEmpty: () => void;
  readonly #members = new Map<number, Member>();
  readonly #share = PROCESS_MEMORY.outgoing.share(() => this.#leaseSoon());
  readonly #index: OrderingIndex;
  #state: InboxState | undefined;
  #isLeaseQueued = false;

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
    this.#state = state;
    this.#leaseSoon();
    return {
      cursor: undefined,
      onState: (latest) => void (this.#state = latest),
      take: () => this.#take(member),
      close: () => {
        this.#members.delete(serial);
        member.outboxShare.release();
        if (this.#members.size > 0) return;
        this.#share.release();
        this.#onEmpty();
      },
    };
  }

  async #take(member: Member): Promise<Delivery[]> {
    if (member.kept.length > 0) await this.#readKept(member);
    const { outbox } = member;
    let bytes = 0;
    const over = outbox.findIndex(
      ({ entry, afterRevision }, index) =>
        afterRevision >= this.#state!.revision ||
        ((bytes += entry.bytes) > MAX_RESPONSE_BYTES && index > 0),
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
    if (member.kept.length === 0) this.#leaseSoon();
  }

  /** The inbox must be loaded. */
  async lease(commit: Commit<Routes>): Promise<void> {
    const id = this.#inboxId;
    let isUnfinished = true;
    for (let round = 0; round < ROUNDS_PER_COMMIT && isUnfinished; round++) {
      const state = commit.mailboxes.get(id);
      const byteRoom = state && this.#roomOfMembers(state);
      if (!byteRoom?.size || this.#share.isWaiting) {
        isUnfinished = false;
        break;
      }
      const leased = await leaseMail(commit, id, this.#index, byteRoom, this.#share);
      await expire(commit, id, leased.expired);
      for (const [serial, mail] of leased.mail)
        hand(this.#members.get(serial), mail, commit.head.revision);
      ({ isUnfinished } = leased);
    }
    // A share that waits brings the next round about by itself.
    if (this.#share.isWaiting) return;
    this.#share.release();
    if (isUnfinished) this.#leaseSoon();
  }

  #leaseSoon(): void {
    if (this.#isLeaseQueued) return;
    this.#isLeaseQueued = true;
    this.#committer
      .runPastLimit(async (commit) => {
        this.#isLeaseQueued = false;
        await commit.mailboxes.load([this.#inboxId]);
        await this.lease(commit);
      })
      // The log has ended, and so do the members' streams.
      .catch(() => this.#share.release());
  }

  /** Empty if there is nothing to lease, or nobody to take it. */
  #roomOfMembers(state: InboxState): Map<number, number> {
    const room = new Map<number, number>();
    let leasedCount = 0;
    for (const { serial, lease } of state.readers) {
      const held = new Set(lease?.positions);
      leasedCount += held.size;
      const member = this.#members.get(serial);
      if (!member || member.kept.length > 0) continue;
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
    return !isWithheld(state) && waitingCount(state) > leasedCount + backingOffCount(state)
      ? room
      : new Map<number, number>();
  }
}

function hand(member: Member | undefined, mail: readonly Placed[], afterRevision = 0): void {
  for (const placed of mail) {
    member?.outbox.push({ ...placed, afterRevision });
    member?.sizes.set(placed.position, placed.entry.bytes);
  }
  member?.outboxShare.resize(bytesOf(member.outbox));
}

function bytesOf(mail: readonly Placed[]): number {
  return mail.reduce((sum, { entry }) => sum + entry.bytes, 0);
}
