import type { Failure, Gap, MessageView, TrafficUpdate } from '../../src/views.js';
import { sameName } from '../format.js';
import type { GapItem, Item, Line } from './line.js';
import { Pairing } from './pairing.js';
import { Rates } from './rates.js';

const MAX_ENTRIES = 20_000;
const MAX_LENGTH = 48 * 1024 * 1024;

/** The traffic that the page has seen, in order, with each reply tied to its request. */
export class Timeline {
  /** It is replaced, never changed. */
  items: readonly Item[] = [];
  readonly rates = new Rates();
  isLive = false;
  failure: Failure | undefined;
  /** How many messages it has ever been given. */
  seen = 0;
  /** It knows nothing of what came later. */
  heardAtMs = 0;
  /** Of the latest message, or news of one. */
  lastKey = '';
  /** All that it was told and still holds, by key, oldest first. */
  readonly #entries = new Map<string, MessageView | GapItem>();
  /** By message id: the original, and then its replays. */
  readonly #lines = new Map<string, Line[]>();
  readonly #pairing = new Pairing();
  readonly #listeners = new Set<() => void>();
  readonly #maxEntries: number;
  #defaultDeadlineMs = 0;
  #length = 0;
  #gapCount = 0;
  #lastMs = 0;
  #isResuming = false;

  constructor(maxEntries = MAX_ENTRIES) {
    this.#maxEntries = maxEntries;
  }

  listen(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  has(key: string): boolean {
    return this.#entries.has(key);
  }

  /** A message's id finds its first line. */
  find(key: string): Line | undefined {
    const entry = this.#entries.get(key);
    const lines = this.#lines.get(entry && 'id' in entry ? entry.id : key);
    return lines?.find((line) => line.key === key) ?? lines?.[0];
  }

  /** A timeline that stands still, as this one was at a time when that was its last key. */
  asOf(atMs: number, lastKey: string): Timeline {
    const past = new Timeline();
    const hasLast = this.has(lastKey);
    let isPastLast = false;
    const items: Item[] = [];
    past.#defaultDeadlineMs = this.#defaultDeadlineMs;
    for (const [key, entry] of this.#entries) {
      if ((isPastLast && 'id' in entry) || ((isPastLast || !hasLast) && entry.atMs > atMs)) break;
      items.push(...('id' in entry ? past.#take(entry) : [past.#takeGap(entry)]));
      isPastLast ||= key === lastKey;
    }
    return Object.assign(past, { items, heardAtMs: atMs });
  }

  /** Call it before each stream. It gives the time from which history is wanted. */
  resume(): number {
    this.#isResuming = this.#lastMs > 0;
    return this.#lastMs;
  }

  interrupt(failure: Failure | undefined): void {
    this.isLive = false;
    this.failure = failure;
    this.#tell();
  }

  add({ messages, gaps, isLive, nowMs, defaultDeadlineMs }: TrafficUpdate): void {
    const added: Item[] = [];
    this.#defaultDeadlineMs = defaultDeadlineMs;
    this.rates.advance(nowMs);
    if (this.#isResuming && (isLive || messages.length > 0)) {
      this.#isResuming = false;
      // History that does not reach back to what is known cannot say what came between.
      if (!messages[0] || !this.#entries.has(keyOf(messages[0])))
        added.push(this.#takeGap({ count: 0, fromMs: this.#lastMs, atMs: this.#lastMs }));
    }
    let next = 0;
    for (const message of messages) {
      for (; next < gaps.length && gaps[next]!.atMs <= message.atMs; next++)
        added.push(this.#takeGap(gaps[next]!));
      if (!this.#entries.has(keyOf(message))) added.push(...this.#take(message));
    }
    added.push(...gaps.slice(next).map((gap) => this.#takeGap(gap)));
    if (messages.length + added.length > 0) this.items = this.#bounded([...this.items, ...added]);
    this.heardAtMs = isLive ? nowMs : this.#lastMs;
    this.isLive = isLive;
    this.failure = undefined;
    this.#tell();
  }

  /** News of a death marks the message's own line, and has one to itself only if that is missing. */
  #take(message: MessageView): Line[] {
    const { id, atMs, fate, to, kqml } = message;
    const key = (this.lastKey = keyOf(message));
    this.#entries.set(key, message);
    this.#length += kqml.length;
    // Not the highest, which a clock that was ahead would hold there.
    this.#lastMs = atMs;
    const lines = this.#lines.get(id) ?? [];
    const deaths = fate && !fate.isReplay ? [message] : [];
    const died = deaths.length > 0 ? lines.findLast((line) => wentTo(line, to[0]!)) : undefined;
    died?.deaths.push(message);
    if (died) return [];

    const line: Line = { kind: 'message', key, message, deaths };
    this.#pairing.add(line, this.#defaultDeadlineMs);
    this.#lines.set(id, [...lines, line]);
    const answered = line.request && this.find(keyOf(line.request))?.debt;
    const isFirstAnswer = answered?.end?.message === message && answered.end.isAnswer;
    this.rates.addMessage(atMs, isFirstAnswer ? atMs - line.request!.atMs : undefined);
    this.seen++;
    return [line];
  }

  #takeGap(gap: Gap): GapItem {
    const item = { ...gap, kind: 'gap' as const, key: `gap-${++this.#gapCount}` };
    this.#entries.set(item.key, item);
    this.rates.addGap(gap);
    this.#pairing.addGap(gap.fromMs);
    return item;
  }

  #bounded(items: Item[]): Item[] {
    let dropped = 0;
    for (const [key, entry] of this.#entries) {
      if (this.#entries.size <= this.#maxEntries && this.#length <= MAX_LENGTH) break;
      this.#entries.delete(key);
      if ('id' in entry) this.#length -= entry.kqml.length;
      const item = items[dropped];
      if (item?.key !== key) continue;
      dropped++;
      if (item.kind === 'gap') continue;
      this.#pairing.forget(item);
      const lines = this.#lines.get(item.message.id)!;
      if (lines.length > 1) lines.shift();
      else this.#lines.delete(item.message.id);
    }
    return dropped > 0 ? items.slice(dropped) : items;
  }

  #tell(): void {
    for (const listener of this.#listeners) listener();
  }
}

/** News of a message has that message's id. */
export function keyOf({ id, fate }: MessageView): string {
  return fate ? `${fate.isReplay ? 'replay' : 'letter'}-${fate.deadLetterId}` : id;
}

/** The receivers of an original are not all named if there are many. */
function wentTo({ message: { to, fate } }: Line, agent: string): boolean {
  return !fate || sameName(to[0]!, agent);
}
