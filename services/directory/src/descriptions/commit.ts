import { isDeepStrictEqual } from 'node:util';
import { isAnonymousName, overLimit } from '@entente/contracts';
import type { Transaction } from '@entente/store';
import type { DirectorySettings } from '../settings.js';
import { described, givenBytes, type Entry, type Run } from './rules/entry.js';
import { readEntries, saveEntries, type EntryChange } from './sql/entries.js';
import { EVENTS, saveHead, type Head, type StoredEvent } from './sql/head.js';
import { readRuns, saveRuns, type RunsChange } from './sql/runs.js';

/** One transaction, shared by every operation that was waiting when it began. Read before writing. */
export class DirectoryCommit {
  readonly events: StoredEvent[] = [];
  readonly #entries = new Map<string, EntryChange>();
  readonly #runs = new Map<string, RunsChange>();
  readonly #headBefore: Head;

  constructor(
    readonly transaction: Transaction,
    readonly head: Head,
    readonly nowMs: number,
    private readonly limits: Pick<DirectorySettings, 'maxDescriptions' | 'maxDirectorySize'>,
  ) {
    this.#headBefore = { ...head };
  }

  async load(keys: readonly string[]): Promise<void> {
    const missing = keys.filter((key) => !this.#entries.has(key));
    if (missing.length === 0) return;
    const found = await readEntries(this.transaction, missing);
    for (const key of missing)
      this.#entries.set(key, { before: found.get(key), after: found.get(key) });
  }

  async entry(key: string): Promise<Entry | undefined> {
    await this.load([key]);
    return this.#entries.get(key)!.after;
  }

  async runs(key: string): Promise<readonly Run[]> {
    if (!this.#runs.has(key)) {
      const runs = await readRuns(this.transaction, key);
      this.#runs.set(key, { before: runs, after: runs });
    }
    return this.#runs.get(key)!.after;
  }

  /** What asks for no more room passes, so that agents come, go and shrink in a full directory. */
  whyFull(entry: Entry, old: Entry | undefined): string | undefined {
    const { maxDescriptions, maxDirectorySize } = this.limits;
    if (!old && this.head.entries >= maxDescriptions)
      return `the directory has ${maxDescriptions} entries already (--max-descriptions)`;
    if (this.head.entryBytes >= maxDirectorySize && (!old || givenBytes(entry) > givenBytes(old)))
      return `the directory's entries take up ${maxDirectorySize} bytes already (--max-directory-size)`;
    return undefined;
  }

  /** Records an event if the description differs, or if `isNews`. Returns the entry as stored. */
  put(key: string, entry: Entry, isNews = false): Entry {
    const slot = this.#entries.get(key)!;
    const old = slot.after;
    const refusal = this.whyFull(entry, old);
    if (refusal) throw overLimit(refusal);
    if (!old) this.head.entries++;
    const undated = {
      ...described(entry, { updatedAtMs: old?.description.updatedAtMs ?? 0 }),
      revision: old?.revision ?? 0,
    };
    if (!isNews && old && isDeepStrictEqual(undated.description, old.description))
      return (slot.after = JSON.stringify(undated) === JSON.stringify(old) ? old : undated);
    const { description } = described(entry, { updatedAtMs: this.nowMs });
    const position = ++this.head.position;
    this.events.push({ position, key, before: old?.description, after: description });
    return (slot.after = { ...entry, description, revision: position });
  }

  /** Its runs stay until their leases end, so that none of them registers it again unawares. */
  async remove(key: string): Promise<void> {
    const old = await this.entry(key);
    if (!old) return;
    const runs = (await this.runs(key)).map((run) => ({ ...run, isDeregistered: true }));
    this.putRuns(key, runs);
    this.head.entries--;
    this.events.push({ position: ++this.head.position, key, before: old.description });
    this.#entries.get(key)!.after = undefined;
  }

  putRuns(key: string, runs: readonly Run[]): void {
    this.#runs.get(key)!.after = runs;
  }

  /** With the last of them the agent goes offline, or away if its name was made up for it. */
  async endRuns(key: string, hasEnded: (run: Run) => boolean): Promise<void> {
    const [runs, entry] = [await this.runs(key), await this.entry(key)];
    const left = runs.filter((run) => !hasEnded(run));
    if (left.length === runs.length) return;
    this.putRuns(key, left);
    if (!entry || entry.followsMailbox || left.some((run) => !run.isDeregistered)) return;
    if (isAnonymousName(entry.description.name)) await this.remove(key);
    else this.put(key, described(entry, { online: false }));
  }

  /** Writes nothing if nothing changed, so that a mere look costs no sync. */
  async save(): Promise<void> {
    const { transaction, head } = this;
    const isChanged = ([, { before, after }]: [string, EntryChange | RunsChange]): boolean =>
      before !== after;
    head.entryBytes += await saveEntries(
      transaction,
      new Map([...this.#entries].filter(isChanged)),
    );
    await saveRuns(transaction, new Map([...this.#runs].filter(isChanged)), this.nowMs);
    EVENTS.append(transaction, head, this.events);
    if (!isDeepStrictEqual(head, this.#headBefore)) await saveHead(transaction, head);
  }
}
