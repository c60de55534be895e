import type { Transaction } from '@entente/store';
import { advance, awaitedSerials, follow, hasEnded } from '../model/index.js';
import type { Commitment, Transition } from '../model/index.js';
import { addStep, indexKeysOf, type Entry, type Source } from '../rules/entry.js';
import { watermarkOf } from '../rules/progress.js';
import { isFuture, unmoved } from '../rules/time.js';
import type { CommitmentSettings } from '../settings.js';
import { appendChanges, encodeChange } from '../sql/changes.js';
import { forgetEnded, readByKeys, readEntries, saveEntries } from '../sql/entries.js';
import { saveHead, type Head } from '../sql/head.js';
import { excuseFor, Outcomes } from './outcomes.js';

/** Beyond as many as the commit itself writes, so that other work passes between large sweeps. */
const FORGOTTEN_AT_ONCE = 1000;
/** Room is made this much at a time, so that most commits need make none. */
const SPARE_SHARE = 0.01;

/** One transaction: the commitments that it has read, and what it has done to them. */
export class Draft {
  readonly head: Head;
  readonly outcomes: Outcomes;
  /** Set it to have those that ended before this time forgotten. */
  forgetBeforeMs = 0;
  /** Once it is saved: more is to be forgotten. */
  hasMoreToForget = false;
  /** It has found that the store went back. */
  hasSkippedAhead = false;
  /** The name keys of debtors whose proxy is down. */
  readonly cutOff = new Set<string>();
  readonly #entries = new Map<number, Entry>();
  readonly #byKey = new Map<string, Entry[]>();
  /** With its commitment as JSON, if that has changed. */
  readonly #dirty = new Map<Entry, string | undefined>();
  readonly #changes: string[] = [];
  /** As each was before. Watchers hear of a stream's new deadline once a commit, not once an answer. */
  readonly #renewed = new Map<Entry, Commitment>();
  /** Changes that the commitments waiting on them have yet to hear of. */
  readonly #unfollowed: [Entry, Transition][] = [];

  constructor(
    readonly transaction: Transaction,
    private readonly storedHead: string,
    readonly nowMs: number,
    /** What leases go by. It differs only once a test has moved the clock. */
    readonly realMs: number,
    private readonly settings: CommitmentSettings,
    /** When a commit of this replica last failed. */
    readonly failedAtMs: number,
  ) {
    this.head = JSON.parse(storedHead) as Head;
    this.outcomes = new Outcomes(settings.commitmentLegacyNotices);
  }

  get hasChanges(): boolean {
    return this.#changes.length > 0;
  }

  get hasUnfollowed(): boolean {
    return this.#unfollowed.length > 0;
  }

  /** It must have been loaded. */
  get(serial: number): Entry | undefined {
    return this.#entries.get(serial);
  }

  /** Those that have had one of these keys, which must have been loaded. */
  under(keys: readonly string[]): Entry[] {
    const found: Entry[] = [];
    for (const key of keys) for (const entry of this.#byKey.get(key) ?? []) found.push(entry);
    return keys.length > 1 ? [...new Set(found)] : found;
  }

  async load(serials: readonly number[]): Promise<void> {
    const missing = serials.filter((serial) => !this.#entries.has(serial));
    if (missing.length > 0) this.admit(await readEntries(this.transaction, missing));
  }

  async loadKeys(keys: string[], interests: string[] = []): Promise<Entry[]> {
    const entries = this.admit(await readByKeys(this.transaction, keys, interests));
    await this.loadDependants(this.under(keys));
    return entries;
  }

  /** In one statement, rather than one as each guard changes. */
  loadDependants(entries: readonly Entry[]): Promise<void> {
    return this.load(entries.flatMap(({ dependants = [] }) => dependants));
  }

  /** Takes rows from the store, and returns each as this transaction has it. */
  admit(stored: readonly Entry[]): Entry[] {
    return stored.map((entry) => this.#entries.get(entry.commitment.serial) ?? this.#take(entry));
  }

  /** The commitments that it waits on must have been loaded, or added. */
  add(change: Transition, home: number, lane: number, source?: Source): Entry {
    const { commitment } = change;
    const entry = this.#index({ commitment, history: [], home, lane });
    for (const serial of awaitedSerials(commitment)) {
      const guard = this.#entries.get(serial);
      if (!guard || hasEnded(guard.commitment)) continue;
      (guard.dependants ??= []).push(commitment.serial);
      this.touch(guard);
    }
    this.#record(entry, undefined, change, source);
    return entry;
  }

  apply(entry: Entry, change: Transition, source?: Source): void {
    if (change.happenings.length > 0) this.#record(entry, entry.commitment, change, source);
    else if (change.isRenewal) {
      if (!this.#renewed.has(entry)) this.#renewed.set(entry, entry.commitment);
      entry.commitment = change.commitment;
    }
  }

  /** For a change that watchers see, but that is no step in its history. */
  replace(entry: Entry, commitment: Commitment): void {
    this.#record(entry, entry.commitment, { commitment, happenings: [] });
  }

  /** For a change to what is kept beside the commitment. */
  touch(entry: Entry): void {
    if (!this.#dirty.has(entry)) this.#dirty.set(entry, undefined);
  }

  /** A time of the transport's, or else the present if the clock has gone back from that. */
  notAhead(ms: number): number {
    return isFuture(ms, this.nowMs) ? this.nowMs : ms;
  }

  /** Fires its timed events from before this time, as far as the traffic has been judged. */
  catchUp(entry: Entry, untilMs = Infinity): void {
    const watermarkMs = this.notAhead(watermarkOf(this.head.partitions, entry.lane));
    this.apply(entry, advance(entry.commitment, Math.min(untilMs, watermarkMs)));
  }

  async followUp(): Promise<void> {
    while (this.#unfollowed.length > 0) {
      const round = this.#unfollowed.splice(0);
      await this.loadDependants(round.map(([guard]) => guard));
      for (const [guard, change] of round) {
        const { atMs } = change.happenings.at(-1)!;
        for (const serial of guard.dependants!) {
          const entry = this.#entries.get(serial);
          if (!entry) continue;
          this.catchUp(entry, atMs);
          this.apply(entry, follow(entry.commitment, change, atMs));
        }
      }
    }
  }

  /** Writes nothing if nothing changed, so that a mere read costs no sync. */
  async save(): Promise<void> {
    const { transaction, head } = this;
    await this.followUp();
    for (const entry of this.#renewed.keys()) this.replace(entry, entry.commitment);
    saveEntries(transaction, this.#dirty, head.bytes);
    const maxBytes = this.settings.commitmentHistorySize;
    if (this.hasChanges) await appendChanges(transaction, head, this.#changes, maxBytes);
    await this.outcomes.save(transaction, this.nowMs, head);
    const isOver = head.bytes.ended > maxBytes;
    if (isOver || this.forgetBeforeMs > 0)
      this.hasMoreToForget = await forgetEnded(transaction, head.bytes, {
        beforeMs: this.forgetBeforeMs,
        maxBytes: isOver ? maxBytes * (1 - SPARE_SHARE) : maxBytes,
        limit: FORGOTTEN_AT_ONCE + this.#dirty.size,
      });
    if (this.#dirty.size === 0 && JSON.stringify(head) === this.storedHead) return;
    head.timeMs = this.nowMs;
    saveHead(transaction, JSON.stringify(head));
  }

  #record(entry: Entry, before: Commitment | undefined, given: Transition, source?: Source): void {
    const isViolation = given.commitment.state === 'violated' && before?.state !== 'violated';
    const excuse = isViolation && excuseFor(this, entry, given.commitment);
    const change = excuse ? asCancelled(given, excuse) : given;
    const { commitment, happenings } = change;
    entry.commitment = commitment;
    for (const happening of happenings) addStep(entry, happening, source);
    const body = JSON.stringify(commitment);
    this.#dirty.set(entry, body);
    this.#changes.push(encodeChange(body, this.#renewed.get(entry) ?? before));
    this.#renewed.delete(entry);
    this.outcomes.note(before, change);
    if (
      entry.dependants &&
      (hasEnded(commitment) || change.releasedWith !== undefined) &&
      happenings.length > 0
    )
      this.#unfollowed.push([entry, change]);
  }

  #take(entry: Entry): Entry {
    const restored = unmoved(this.#index(entry), this.nowMs);
    if (restored) {
      delete entry.beforeMove;
      this.replace(entry, restored);
    }
    return entry;
  }

  #index(entry: Entry): Entry {
    this.#entries.set(entry.commitment.serial, entry);
    for (const key of indexKeysOf(entry.commitment))
      if (key && !this.#byKey.get(key)?.push(entry)) this.#byKey.set(key, [entry]);
    return entry;
  }
}

function asCancelled({ commitment, happenings }: Transition, reason: string): Transition {
  return {
    commitment: { ...commitment, state: 'cancelled', reason },
    happenings: happenings.map((happening) =>
      happening.state === 'violated'
        ? { kind: 'designated', atMs: happening.atMs, state: 'cancelled', detail: reason }
        : happening,
    ),
  };
}
