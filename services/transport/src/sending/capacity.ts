import { overLimit, type StatusError } from '@entente/contracts';
import type { Logger, SpaceContext } from '@entente/runtime';
import type { Database, Room } from '@entente/store';
import { measureAnswers } from '../log/sql/answers.js';
import type { Head } from '../log/sql/head.js';
import { mailBytes, mailBytesAtMost } from '../log/sql/mail.js';
import type { Destinations } from '../routing/addressing.js';
import type { Routes } from '../routing/routes.js';
import type { TransportSettings } from '../settings.js';

/** What a message's place in an inbox takes, if its body is shared. */
const COPY_BYTES = 100;
/** Answers may go this far past --max-mail-size, so that handlers can work a backlog off. */
const SHARE_FOR_ANSWERS = 1.1;
/** And those that a service has claimed this far, so that unread ones cannot crowd them out. */
const SHARE_FOR_CLAIMED = 1.25;
/** A write is in SQLite's log and in its file at once. */
const COPIES_ON_DISK = 2;
/** With more than this to spare, the disk is asked only now and then. */
const PLENTY_BYTES = 2 ** 30;
const MAX_ANSWERS_BYTES = 256 * 2 ** 20;
/** Measuring a large backlog exactly takes a while, so it may take only this share of the time. */
const MEASURING_SHARE = 0.02;

interface CapacityDeps {
  database: Database;
  settings: TransportSettings;
  log: Logger;
  space: SpaceContext | undefined;
}

/** Refuses new mail while there is still room to read, acknowledge and answer what is stored. */
export class Capacity {
  readonly #database: Database;
  readonly #settings: TransportSettings;
  readonly #log: Logger;
  readonly #space: SpaceContext | undefined;
  readonly #head: Head;
  readonly #routes: Routes;
  /** These three are as last measured, with what has been taken in since. */
  #mailBytes = 0;
  #answersBytes = 0;
  #room: Room;
  /** Of the disk, by commits that are under way, and by the one that is being worked out. */
  #unstoredBytes = 0;
  #takenBytes = 0;
  #measuredBytes = -Infinity;
  #measureFromMs = 0;
  #measuring: Promise<void> | undefined;
  #lastRefusal = '';

  /** The head and the routes are the log's own, which its commits keep up to date. */
  constructor({ database, settings, log, space }: CapacityDeps, head: Head, routes: Routes) {
    this.#routes = routes;
    this.#space = space;
    this.#head = head;
    this.#database = database;
    this.#settings = settings;
    this.#log = log;
    this.#room = database.room();
  }

  /** All that counts against a space's quota. */
  get storedBytes(): number {
    let bytes = this.#mailBytes + this.#head.deadBytes + this.#head.timerBytes;
    for (const report of this.#routes.storage.values()) bytes += report.bytes;
    return bytes;
  }

  /** The same, by what holds it. */
  get storedParts(): Record<string, number> {
    return {
      'waiting mail': this.#mailBytes,
      'delayed mail and schedules': this.#head.timerBytes,
      'dead letters': this.#head.deadBytes,
      ...Object.fromEntries([...this.#routes.storage].map(([name, { bytes }]) => [name, bytes])),
    };
  }

  reportedBy(service: string): number {
    return this.#routes.storage.get(service)?.bytes ?? 0;
  }

  fitsQuota(addedBytes: number, share = 1): boolean {
    return !this.#space || this.storedBytes + addedBytes <= this.#space.quotas.storedBytes * share;
  }

  /** Call it as each commit of new mail begins. */
  begin(): void {
    if (this.#room.free < PLENTY_BYTES) this.#room = this.#database.room();
  }

  /** Call it when a commit has all of its new mail, and what it returns when that is on disk. */
  end(): () => void {
    const bytes = this.#takenBytes;
    this.#takenBytes = 0;
    return () => {
      this.#unstoredBytes -= bytes;
      this.#room.free -= bytes;
    };
  }

  /**
   * Counts the message in, or says why there is no room for it.
   *
   * @param isDelayed The head counts such a message, until it is due.
   */
  take({ submission, inboxes, refusal }: Destinations, isDelayed = false): StatusError | undefined {
    if (refusal && !submission.options.deadLetterIfRefused) return undefined;
    const copies = refusal ? 1 : inboxes.length;
    const isAnswer = submission.envelope.inReplyTo !== '';
    const bytes = submission.bytes + COPY_BYTES * copies;
    const { maxMailSize } = this.#settings;
    const share = isAnswer ? SHARE_FOR_ANSWERS : 1;
    // A service takes such an answer at once, and its task would wait for ever without it.
    const isClaimed = isAnswer && !isDelayed && !refusal && inboxes[0]?.spec.claimsLabel;
    if (!submission.isAdmitted && !isClaimed && !this.fitsQuota(bytes, share))
      return this.#space!.refuse('storedBytes');
    if (this.#mailBytes + bytes > maxMailSize * (isClaimed ? SHARE_FOR_CLAIMED : share))
      return this.#refuse(
        `the waiting mail of all agents has reached ${maxMailSize} bytes (--max-mail-size)`,
      );
    const spare = this.#room.free - this.#unstoredBytes - this.#room.reserve / (isAnswer ? 2 : 1);
    if (spare < bytes * COPIES_ON_DISK) return this.#refuse("the platform's disk is nearly full");
    if (!isDelayed || refusal) this.#mailBytes += bytes;
    this.#unstoredBytes += bytes * COPIES_ON_DISK;
    this.#takenBytes += bytes * COPIES_ON_DISK;
    return undefined;
  }

  addAnswers(bytes: number): void {
    this.#answersBytes += bytes;
  }

  /** Those of the producers that it has are never dropped early, or a retry would make a second copy. */
  whyNoNewProducer(): StatusError | undefined {
    if (this.#answersBytes < MAX_ANSWERS_BYTES) return undefined;
    return overLimit(
      `the answers that are kept for a day's senders have reached ${MAX_ANSWERS_BYTES} bytes; send from fewer, longer-lived processes, or with SendMessage`,
    );
  }

  /** @param isWanted Even if it is far from any limit. */
  async measureMail(isWanted = false): Promise<void> {
    while (this.#measuring) await this.#measuring;
    const measuring = this.#measure(isWanted).finally(() => (this.#measuring = undefined));
    this.#measuring = measuring.catch(() => {});
    return measuring;
  }

  async #measure(isWanted: boolean): Promise<void> {
    this.#room = this.#database.room();
    const counted = this.#mailBytes;
    const leftOfQuota = (this.#space?.quotas.storedBytes ?? Infinity) - this.storedBytes + counted;
    const maxMailSize = Math.min(this.#settings.maxMailSize, leftOfQuota);
    const isFarOff = counted < maxMailSize / 2 && counted - this.#measuredBytes < maxMailSize / 32;
    if (isFarOff && !isWanted) return;
    // The store may not show a commit that is under way.
    const stored = Math.max(0, counted - this.#unstoredBytes / COPIES_ON_DISK);
    let bytes = await mailBytesAtMost(this.#database);
    if (bytes > maxMailSize / 2 || (isWanted && this.#space)) {
      const startedMs = performance.now();
      if (startedMs < this.#measureFromMs && bytes >= counted) return;
      bytes = Math.min(bytes, await mailBytes(this.#database, COPY_BYTES));
      this.#measureFromMs = startedMs + (performance.now() - startedMs) / MEASURING_SHARE;
    }
    // What was taken in meanwhile may be in both figures.
    const takenBytes = this.#mailBytes - stored;
    this.#mailBytes = Math.max(bytes, Math.min(stored, bytes) + takenBytes);
    this.#measuredBytes = bytes;
  }

  async measureAnswers(): Promise<void> {
    // So that a refusal that goes on is logged again now and then.
    this.#lastRefusal = '';
    this.#answersBytes = await measureAnswers(this.#database);
  }

  #refuse(cause: string): StatusError {
    if (cause !== this.#lastRefusal) this.#log.warn({ cause }, 'refusing new mail');
    this.#lastRefusal = cause;
    return overLimit(`${cause}, so new mail is refused until some is read or purged`);
  }
}
