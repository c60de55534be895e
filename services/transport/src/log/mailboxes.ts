import type { Share } from '@entente/runtime';
import type { Transaction } from '@entente/store';
import type { Entry, Placed, Row } from './entry.js';
import {
  copyOf,
  isWaiting,
  newInboxState,
  tidy,
  waitingCount,
  type InboxState,
} from './inbox-state.js';
import type { KnownRows } from './known-rows.js';
import { affordable } from './memory.js';
import { addRun, runAround, type Ranges } from './ranges.js';
import type { RouteTable } from './route.js';
import { deleteInboxes, readInboxes, saveInboxes } from './sql/inboxes.js';
import {
  deleteKnownRows,
  deleteRowsWithin,
  insertRows,
  readRows,
  type InboxRow,
  type SettledRun,
} from './sql/mail.js';
import { LastBody } from './sql/shared-bodies.js';

/** A row per message costs about twice the time. A much larger row is dear to read for one message. */
const MAX_ROW_BYTES = 64 * 1024;
/** New mail behind more than this would wait long in memory for its turn. */
const MAX_BACKLOG_KEPT_BYTES = 1024 * 1024;

export interface MailMemory {
  routes: RouteTable;
  /** Some inboxes' states. They are replaced, never changed. */
  inboxes: Map<number, InboxState>;
  rows: KnownRows;
}

/** What a commit did to one inbox. */
export interface InboxChange {
  /** Undefined if it was deleted. */
  state: InboxState | undefined;
  before: InboxState | undefined;
  /** The mail that it gained. */
  rows: Row[];
}

/** The inboxes and their mail, as one transaction sees and changes them. Load an inbox before using it. */
export class Mailboxes {
  readonly changes = new Map<number, InboxChange>();
  readonly #transaction: Transaction;
  readonly #committed: Map<number, InboxState>;
  readonly #known: KnownRows;
  readonly #routes: RouteTable;
  readonly #nextId: () => number;
  /** Its own, since a transaction sees bodies that may never be committed. */
  readonly #bodies = new LastBody();
  #unwritten: InboxRow[] = [];
  /** By inbox: the row that is still being filled. */
  readonly #openRows = new Map<number, Row>();
  readonly #newlySettled = new Map<number, Ranges>();

  /** @param memory The states that get loaded or saved are put in it. */
  constructor(transaction: Transaction, memory: MailMemory, nextId: () => number) {
    this.#transaction = transaction;
    this.#committed = memory.inboxes;
    this.#known = memory.rows;
    this.#routes = memory.routes;
    this.#nextId = nextId;
  }

  async load(ids: Iterable<number>): Promise<void> {
    const missing = [...ids].filter((id) => !this.#committed.has(id) && !this.changes.has(id));
    if (missing.length === 0) return;
    for (const [id, state] of await readInboxes(this.#transaction, missing))
      this.#committed.set(id, state);
  }

  /** For reading only. Undefined if there is no such inbox. */
  get(id: number): InboxState | undefined {
    return this.changes.has(id) ? this.changes.get(id)!.state : this.#committed.get(id);
  }

  edit(id: number): InboxState {
    return this.#changeOf(id).state!;
  }

  create(id: number): InboxState {
    const state = newInboxState();
    this.changes.set(id, { state, before: undefined, rows: [] });
    return state;
  }

  append(id: number, entry: Entry): void {
    const { state, rows } = this.#changeOf(id);
    let row = this.#openRows.get(id);
    if (!row || row.bytes + entry.bytes > MAX_ROW_BYTES) {
      row = { first: state!.next, entries: [], bytes: 0 };
      rows.push(row);
      this.#openRows.set(id, row);
      this.#unwritten.push([id, row]);
    }
    row.entries.push(entry);
    row.bytes += entry.bytes;
    state!.bytes += entry.bytes;
    state!.next++;
  }

  /** Positions from `from` up to `to` are done with. A row goes once all of its are. */
  settle(id: number, from: number, to = from + 1): void {
    addRun(this.edit(id).settled, from, to);
    if (!this.#newlySettled.has(id)) this.#newlySettled.set(id, []);
    addRun(this.#newlySettled.get(id)!, from, to);
  }

  /** Waiting mail from the position on, for about `maxBytes` of rows, and the position to go on from. */
  async read(
    id: number,
    position: number,
    maxBytes: number,
    share?: Share,
  ): Promise<{ mail: Placed[]; next: number }> {
    const state = this.get(id)!;
    const from = runAround(state.settled, position)?.[1] ?? position;
    const mail: Placed[] = [];
    let next = state.next;
    for (const { first, entries } of from < state.next
      ? await this.#readRows(id, from, maxBytes, share)
      : []) {
      next = first + entries.length;
      for (let at = Math.max(first, from); at < next; at++)
        if (isWaiting(state, at)) mail.push({ position: at, entry: entries[at - first]! });
    }
    return { mail, next };
  }

  /** Those of the positions that are still waiting, in order. */
  async readAt(id: number, positions: Iterable<number>): Promise<Placed[]> {
    const found: Placed[] = [];
    for await (const mail of this.rowsAt(id, positions)) found.push(...mail);
    return found;
  }

  /** Like `readAt`, but holds one row at a time. */
  async *rowsAt(id: number, positions: Iterable<number>): AsyncGenerator<Placed[]> {
    const wanted = new Set(positions);
    let readBelow = 0;
    for (const position of Float64Array.from(wanted).sort()) {
      if (position < readBelow || !isWaiting(this.get(id)!, position)) continue;
      const { mail, next } = await this.read(id, position, 1);
      yield mail.filter((one) => wanted.has(one.position));
      readBelow = next;
    }
  }

  async save(revision: number): Promise<void> {
    await this.#writeRows();
    await this.#deleteSettledRows();
    const kept: [number, InboxState][] = [];
    const ended: number[] = [];
    for (const [id, change] of this.changes) {
      const state = change.state!;
      state.revision = revision;
      tidy(state);
      if (state.ending && waitingCount(state) === 0 && !state.timers) {
        change.state = undefined;
        ended.push(id);
        this.#committed.delete(id);
        this.#known.remove(id);
      } else {
        kept.push([id, state]);
        this.#committed.set(id, state);
      }
    }
    saveInboxes(this.#transaction, kept);
    deleteInboxes(this.#transaction, ended);
  }

  #changeOf(id: number): InboxChange {
    let change = this.changes.get(id);
    if (!change) {
      const before = this.#committed.get(id)!;
      this.changes.set(id, (change = { state: copyOf(before), before, rows: [] }));
    }
    return change;
  }

  /** Whether commits read its mail, to lease it or move it on. */
  #isReadInCommits(id: number): boolean {
    return this.get(id)!.readers[0]?.lease !== undefined || this.#routes.isTransit(id);
  }

  async #readRows(id: number, position: number, maxBytes: number, share?: Share): Promise<Row[]> {
    let rows = this.#knownMail(id, position, maxBytes);
    if (!rows) {
      await this.#writeRows();
      rows = this.#knownMail(id, position, maxBytes);
    }
    if (rows) return share ? affordable(rows, maxBytes, share) : rows;
    rows = await readRows(this.#transaction, id, position, maxBytes, this.#bodies, share);
    this.#known.add(id, rows, this.#isReadInCommits(id));
    return rows;
  }

  /** Undefined unless all that the store would give is in memory. */
  #knownMail(id: number, position: number, maxBytes: number): Row[] | undefined {
    const { settled, next } = this.get(id)!;
    const rows: Row[] = [];
    for (let at = position, total = 0; at < next && total < maxBytes;) {
      const { first, last, bytes, entries } = this.#known.holding(id, at) ?? {};
      if (!entries) return undefined;
      rows.push({ first: first!, bytes: bytes!, entries });
      total += bytes!;
      at = runAround(settled, last! + 1)?.[1] ?? last! + 1;
    }
    return rows;
  }

  async #writeRows(): Promise<void> {
    const rows = this.#unwritten;
    if (rows.length === 0) return;
    this.#unwritten = [];
    this.#openRows.clear();
    await insertRows(this.#transaction, rows, this.#nextId);
    for (const [id, row] of rows) {
      const { readers, bytes } = this.get(id)!;
      const isReadSoon = this.#isReadInCommits(id) && bytes <= MAX_BACKLOG_KEPT_BYTES;
      if (readers.length > 0 || isReadSoon) this.#known.add(id, [row], isReadSoon);
    }
  }

  /** The store is asked what the rows weighed only if that is not known, as for mail with no reader. */
  async #deleteSettledRows(): Promise<void> {
    const knownRuns: SettledRun[] = [];
    const unknownRuns: SettledRun[] = [];
    const sharedIds: number[] = [];
    for (const [id, touched] of this.#newlySettled) {
      const { state, before } = this.#changeOf(id);
      let isKnown = true;
      for (let at = 0; at < touched.length && isKnown; at += 2)
        isKnown = this.#known.covers(id, touched[at]!, touched[at + 1]!);
      for (let at = 0, coveredBelow = 0; at < touched.length; at += 2) {
        if (touched[at]! < coveredBelow) continue;
        const [start, stop] = runAround(state!.settled, touched[at]!)!;
        const run: SettledRun = [id, start, touched[at]!, (coveredBelow = stop)];
        // A reader may have read a row back just as an earlier commit deleted it.
        const rows = this.#known
          .remove(id, start, stop)
          .filter(({ first, last }) => (runAround(before?.settled ?? [], first)?.[1] ?? 0) <= last);
        if (!isKnown) unknownRuns.push(run);
        else if (rows.length > 0) knownRuns.push(run);
        for (const { bytes, sharedId } of isKnown ? rows : []) {
          state!.bytes -= bytes;
          if (sharedId) sharedIds.push(sharedId);
        }
      }
    }
    deleteKnownRows(this.#transaction, knownRuns, sharedIds);
    for (const { inboxId, bytes } of await deleteRowsWithin(this.#transaction, unknownRuns))
      this.edit(inboxId).bytes -= bytes;
  }
}
