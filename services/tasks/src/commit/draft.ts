import type { StorageShare } from '@entente/runtime';
import { envelopeBytes, overLimit, type StatusError } from '@entente/contracts';
import type { Queryable, Transaction } from '@entente/store';
import type { LRUCache } from 'lru-cache';
import {
  hasEnded,
  hasLiveJob,
  timerOf,
  type Bulletin,
  type Entries,
  type JobRecord,
  type Outgoing,
  type StoredStep,
  type TaskRecord,
} from '../model/record.js';
import type { TasksSettings } from '../settings.js';
import { encode } from '../sql/encoding.js';
import { insertEntries, type EntryKind, type EntryRow } from '../sql/entries.js';
import { BULLETINS, saveHead, type Head } from '../sql/head.js';
import { insertKeys, readKeys, updateKey, type KeyRow } from '../sql/keys.js';
import { queueMail } from '../sql/outbox.js';
import { readRecords, saveRecords, type RecordRow, type Stored } from '../sql/records.js';

/** What a row and its places in the indexes take, beside its JSON. */
const RECORD_OVERHEAD_BYTES = 300;
const ENTRY_OVERHEAD_BYTES = 60;
/** Jobs may go this far past a space's quota, or a full space could never work its backlog off. */
const SHARE_FOR_WORK_IN_HAND = 1.25;

/** So that a job which kills its worker takes no others with it, such jobs are given out singly. */
export function suspectsOf(queue: string): string {
  return `${queue} suspects`;
}

export function isSuspect({ crashes }: JobRecord, { maxJobCrashes }: TasksSettings): boolean {
  return crashes >= Math.max(1, maxJobCrashes - 2);
}

/** One commit as it is worked out in memory. It is written in a constant number of statements. */
export class Draft {
  /** Set once it has been saved, if it wrote anything. */
  bulletin: Bulletin | undefined;
  /** For the metrics. */
  readonly tally = {
    started: 0,
    ended: [] as TaskRecord[],
    steps: [] as [TaskRecord, StoredStep][],
    runs: 0,
    lostRuns: 0,
  };
  /** Likewise: by how much its timers were late. */
  readonly timerDelaysMs: number[] = [];
  readonly #loaded = new Map<number, Stored | undefined>();
  readonly #changed = new Set<TaskRecord>();
  readonly #withNews = new Set<TaskRecord>();
  readonly #keys = new Map<string, KeyRow[]>();
  readonly #newKeys: KeyRow[] = [];
  readonly #entries: EntryRow[] = [];
  readonly #mail: Outgoing[] = [];
  #mailBytes = 0;
  readonly #headBefore: string;

  /** @param recent Records that are known to be as the store has them. */
  constructor(
    readonly transaction: Transaction,
    readonly head: Head,
    readonly nowMs: number,
    readonly settings: TasksSettings,
    readonly recent: LRUCache<number, Stored>,
    private readonly share: StorageShare | undefined,
  ) {
    this.#headBefore = JSON.stringify(head);
  }

  async load(ids: Iterable<number>): Promise<void> {
    const missing: number[] = [];
    for (const id of ids) {
      if (this.#loaded.has(id)) continue;
      const known = this.recent.get(id);
      this.#loaded.set(id, known);
      if (!known) missing.push(id);
    }
    if (missing.length > 0) this.admit(await readRecords(this.transaction, missing));
  }

  /** Takes rows that a query has found. This commit may have changed them, so check them again. */
  admit(rows: Stored[]): TaskRecord[] {
    return rows.map((row) => {
      const { id } = row.task;
      if (!this.#loaded.get(id)) this.#loaded.set(id, row);
      return this.#loaded.get(id)!.task;
    });
  }

  async get(id: number): Promise<TaskRecord | undefined> {
    if (!this.#loaded.has(id)) await this.load([id]);
    return this.#loaded.get(id)?.task;
  }

  async loadKeys(hashes: string[]): Promise<void> {
    const missing = hashes.filter((hash) => !this.#keys.has(hash));
    for (const hash of missing) this.#keys.set(hash, []);
    const rows = await readKeys(this.transaction, missing);
    for (const row of rows) this.#keys.get(row.hash)!.push(row);
    await this.load(rows.map(({ taskId }) => taskId));
  }

  /**
   * It must be loaded. A key from open mode passes to the first holder that uses it. In open mode,
   * a name has the keys of all its holders.
   */
  takeKey(hash: string, holder: string): KeyRow | undefined {
    const rows = (this.#keys.get(hash) ?? []).toSorted((a, b) => b.taskId - a.taskId);
    const own = rows.find((row) => row.holder === holder);
    if (own || !holder) return own ?? rows[0];
    const unclaimed = rows.find((row) => !row.holder);
    if (unclaimed) updateKey(this.transaction, unclaimed, { holder });
    return unclaimed;
  }

  /** Its hash must be loaded, and the holder must not have it. */
  addKey(task: TaskRecord, key: Omit<KeyRow, 'taskId'>): void {
    const row = { ...key, taskId: task.id };
    task.keyHash = row.hash;
    this.#keys.get(row.hash)!.push(row);
    this.#newKeys.push(row);
    if (task.key) this.head.keyCount++;
  }

  /** From now on the key stands for the other task, and lasts as long as that does. */
  async passKey({ id, key, keyHash }: TaskRecord, to: TaskRecord): Promise<void> {
    if (!key || !keyHash) return;
    await this.loadKeys([keyHash]);
    const row = this.#keys.get(keyHash)!.find(({ taskId }) => taskId === id)!;
    updateKey(this.transaction, row, { taskId: to.id });
    Object.assign(to, { key, keyHash });
  }

  add(task: TaskRecord): void {
    this.#loaded.set(task.id, { task, bytes: 0 });
    this.head.openCount++;
    this.tally.started++;
  }

  /** For a record that is being deleted. Says whether it may be, which it may not if it is in use. */
  forget(id: number): boolean {
    if (this.#loaded.has(id)) return false;
    this.#loaded.set(id, undefined);
    this.recent.delete(id);
    return true;
  }

  touch(task: TaskRecord): void {
    task.updatedMs = this.nowMs;
    this.#changed.add(task);
  }

  /** Its worker is to be told that there is news, if it has one by the end of the commit. */
  alert(task: TaskRecord): void {
    this.#withNews.add(task);
  }

  /** Gives the entry its number, and returns it with its size. */
  append<Kind extends EntryKind>(
    task: TaskRecord,
    kind: Kind,
    entry: Omit<Entries[Kind], 'number'>,
  ): [Entries[Kind], number] {
    const numbered = Object.assign({}, entry, { number: ++task.lastEntry }) as Entries[Kind];
    const body = encode(numbered);
    const bytes = Buffer.byteLength(body) + ENTRY_OVERHEAD_BYTES;
    this.#entries.push([task.id, numbered.number, kind, task.bytes, body]);
    this.charge(task, bytes);
    return [numbered, bytes];
  }

  /** Counts bytes against a task at once, so that the rest of this commit sees them. */
  charge(task: TaskRecord, bytes: number): void {
    task.bytes += bytes;
    this.#loaded.get(task.id)!.bytes += bytes;
    this.head.openBytes += bytes;
    this.touch(task);
  }

  /** The transaction, with this commit's entries in it. */
  withEntries(): Queryable {
    insertEntries(this.transaction, this.#entries.splice(0));
    return this.transaction;
  }

  send(message: Outgoing): void {
    this.#mail.push(message);
    if (this.share) this.#mailBytes += envelopeBytes(message.envelope);
  }

  /** @param task The task that is to grow, or none for a new one. */
  whyNoRoom(bytes: number, task?: TaskRecord): StatusError | undefined {
    const tooLarge = this.whyTooLarge(bytes, task);
    if (tooLarge) return tooLarge;
    if (!this.#fitsQuota(bytes)) return this.share!.space.refuse('storedBytes');
    if (this.#fitsOpenTasks(bytes, task)) return undefined;
    return overLimit(
      `unfinished tasks may take ${this.settings.maxOpenTasksSize} bytes (--max-open-tasks-size)`,
    );
  }

  /** The one limit that no wait can cure. */
  whyTooLarge(bytes: number, task?: TaskRecord): StatusError | undefined {
    const { maxTaskSize } = this.settings;
    if ((task?.bytes ?? 0) + bytes <= maxTaskSize) return undefined;
    return overLimit(`a task may hold ${maxTaskSize} bytes (--max-task-size)`);
  }

  /** Whether the limits that all tasks share leave room for these bytes. */
  hasRoom(bytes: number, task?: TaskRecord): boolean {
    return this.#fitsQuota(bytes) && this.#fitsOpenTasks(bytes, task);
  }

  /**
   * For what has happened already, and so cannot wait for room. It is let past the shared limits, by
   * as much again at most. Gives the refusal if even that is used up.
   */
  overdraw(bytes: number, task?: TaskRecord): StatusError | undefined {
    const { head, settings, share } = this;
    if (this.hasRoom(0, task)) head.overdrawnBytes = undefined;
    const isNewPastLimit = !task && !this.#fitsOpenTasks(bytes);
    if (this.hasRoom(bytes, task) || this.whyTooLarge(bytes, task) || isNewPastLimit)
      return this.whyNoRoom(bytes, task);
    const limit = Math.min(settings.maxOpenTasksSize, share?.space.quotas.storedBytes ?? Infinity);
    const overdrawn = (head.overdrawnBytes ?? 0) + bytes;
    if (overdrawn > Math.max(limit, settings.maxTaskSize)) return this.whyNoRoom(bytes, task);
    head.overdrawnBytes = overdrawn;
    return undefined;
  }

  /**
   * For new work, which gets none of the room that is kept for work in hand. The transport takes
   * whatever is in the outbox, so that must fit too.
   *
   * @param mailBytes What the work will send at once.
   */
  async claimRoom(bytes: number, mailBytes = 0): Promise<void> {
    const { head, share } = this;
    const unsentBytes = (head.unsentBytes ?? 0) + this.#mailBytes + mailBytes;
    await share?.take(bytes, () => head.openBytes, unsentBytes);
    this.checkRoom(bytes);
  }

  checkRoom(bytes: number, task?: TaskRecord): void {
    const refusal = this.whyNoRoom(bytes, task);
    if (refusal) throw refusal;
  }

  save(): void {
    const { transaction, head } = this;
    const rows = [...this.#changed].map((task) => this.#rowOf(task));
    saveRecords(transaction, rows);
    this.withEntries();
    insertKeys(transaction, this.#newKeys);
    queueMail(transaction, head, this.#mail, this.nowMs);
    if (rows.length === 0 && JSON.stringify(head) === this.#headBefore) return;
    const timerMs = rows.reduce((earliest, row) => Math.min(earliest, row.timerMs), Infinity);
    this.bulletin = {
      position: ++head.position,
      changes: rows.map(({ task: { id, state, status, via } }) =>
        via ? [id, state, status.number, via] : [id, state, status.number],
      ),
      ready: [...new Set(rows.flatMap(({ readyIn }) => readyIn ?? []))],
      changed: [...this.#withNews].flatMap(({ id, job }) =>
        job?.worker ? [[job.worker, id]] : [],
      ),
      hasMail: this.#mail.length > 0,
      timerMs: timerMs === Infinity ? undefined : timerMs,
    };
    head.timeMs = Math.max(head.timeMs, this.nowMs);
    BULLETINS.append(transaction, head, [this.bulletin]);
    saveHead(transaction, head);
  }

  #fitsQuota(bytes: number): boolean {
    return this.share?.fits(this.head.openBytes + bytes, SHARE_FOR_WORK_IN_HAND) ?? true;
  }

  /** Tasks that are under way get twice as much, since they free their room only by going on. */
  #fitsOpenTasks(bytes: number, task?: TaskRecord): boolean {
    return this.head.openBytes + bytes <= this.settings.maxOpenTasksSize * (task ? 2 : 1);
  }

  #rowOf(task: TaskRecord): RecordRow {
    const { head, settings } = this;
    const { job } = task;
    const total = (): 'openBytes' | 'closedBytes' => (task.closedMs ? 'closedBytes' : 'openBytes');
    head[total()] -= this.#loaded.get(task.id)!.bytes;
    if (!task.closedMs && hasEnded(task) && !hasLiveJob(task)) {
      task.closedMs = this.nowMs;
      head.openCount--;
    }
    const body = JSON.stringify(task);
    const bytes = task.bytes + body.length + RECORD_OVERHEAD_BYTES;
    head[total()] += bytes;
    this.recent.set(task.id, { task, bytes }, { size: body.length });
    const isReady = job?.state === 'JOB_STATE_READY' && !job.heldUntilMs;
    const queue = job && (isSuspect(job, settings) ? suspectsOf(job.queue) : job.queue);
    const timerMs = timerOf(task, settings.taskRetention);
    return { task, body, bytes, timerMs, readyIn: isReady ? queue : undefined };
  }
}
