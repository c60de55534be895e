import type { Failure, Gap, MessageView, TrafficUpdate } from '../../src/views.js';
import { Rates } from './rates.js';

const MAX_ITEMS = 20_000;
const MAX_LENGTH = 48 * 1024 * 1024;

export interface Line {
  kind: 'message';
  key: string;
  message: MessageView;
  /** What it answers. */
  request?: MessageView;
  firstReply?: MessageView;
  replyCount: number;
  /** The start of the first gap after it, in which a reply may have passed. */
  blindFromMs?: number;
}

/** A count of 0 is for a time in which the page was not watching. */
export interface GapItem extends Gap {
  kind: 'gap';
  key: string;
}

export type Item = Line | GapItem;

/** The traffic that the page has seen, in order, with each reply tied to its request. */
export class Timeline {
  /** It is replaced, never changed, so that a view can hold one still. */
  items: readonly Item[] = [];
  readonly rates = new Rates();
  isLive = false;
  failure: Failure | undefined;
  /** How many messages it has ever been given. */
  seen = 0;
  readonly #lines = new Map<string, Line>();
  /** Under its label alone too, since a legacy reply may name no receiver. */
  readonly #requests = new Map<string, Line>();
  readonly #listeners = new Set<() => void>();
  readonly #maxItems: number;
  #sinceGap: Line[] = [];
  #length = 0;
  #gapCount = 0;
  #lastMs = 0;
  #isResuming = false;

  constructor(maxItems = MAX_ITEMS) {
    this.#maxItems = maxItems;
  }

  listen(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  find(id: string): Line | undefined {
    return this.#lines.get(id);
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

  add({ messages, gaps, isLive, nowMs }: TrafficUpdate): void {
    const added: Item[] = [];
    this.rates.advance(nowMs);
    if (this.#isResuming && (isLive || messages.length > 0)) {
      this.#isResuming = false;
      // History that does not reach back to what is known cannot say what came between.
      if (!this.#lines.has(messages[0]?.id ?? ''))
        added.push(this.#toGapItem({ count: 0, fromMs: this.#lastMs, atMs: this.#lastMs }));
    }
    let next = 0;
    for (const message of messages) {
      for (; next < gaps.length && gaps[next]!.atMs <= message.atMs; next++)
        added.push(this.#toGapItem(gaps[next]!));
      if (!this.#lines.has(message.id)) added.push(this.#toLine(message));
    }
    added.push(...gaps.slice(next).map((gap) => this.#toGapItem(gap)));
    if (added.length > 0) this.items = this.#bounded([...this.items, ...added]);
    this.isLive = isLive;
    this.failure = undefined;
    this.#tell();
  }

  #toLine(message: MessageView): Line {
    const { id, atMs, from, receiver, replyWith, inReplyTo, kqml } = message;
    const line: Line = { kind: 'message', key: id, message, replyCount: 0 };
    const asked = inReplyTo ? this.#requestFor(receiver, inReplyTo) : undefined;
    if (asked) {
      line.request = asked.message;
      asked.firstReply ??= message;
      asked.replyCount++;
    }
    if (replyWith) {
      for (const asker of [from, '']) this.#requests.set(labelKey(asker, replyWith), line);
      this.#sinceGap.push(line);
    }
    this.rates.addMessage(atMs, asked?.replyCount === 1 ? atMs - asked.message.atMs : undefined);
    this.#lines.set(id, line);
    this.#length += kqml.length;
    // Not the highest, which a clock that was ahead would hold there.
    this.#lastMs = atMs;
    this.seen++;
    return line;
  }

  /** A label belongs to its asker, so another's is taken only if the asker went by a second name. */
  #requestFor(receiver: string, label: string): Line | undefined {
    const own = this.#requests.get(labelKey(receiver, label));
    if (own) return own;
    const latest = this.#requests.get(labelKey('', label));
    return latest?.message.sender.toUpperCase() === receiver.toUpperCase() ? latest : undefined;
  }

  #toGapItem(gap: Gap): GapItem {
    this.rates.addGap(gap);
    for (const line of this.#sinceGap.splice(0)) line.blindFromMs = gap.fromMs;
    return { ...gap, kind: 'gap', key: `gap-${++this.#gapCount}` };
  }

  #bounded(items: Item[]): Item[] {
    let dropped = 0;
    for (; items.length - dropped > this.#maxItems || this.#length > MAX_LENGTH; dropped++) {
      const item = items[dropped]!;
      if (item.kind === 'gap') continue;
      const { id, from, replyWith, kqml } = item.message;
      this.#lines.delete(id);
      this.#length -= kqml.length;
      for (const key of [labelKey(from, replyWith), labelKey('', replyWith)])
        if (this.#requests.get(key) === item) this.#requests.delete(key);
      if (this.#sinceGap[0] === item) this.#sinceGap.shift();
    }
    return dropped > 0 ? items.slice(dropped) : items;
  }

  #tell(): void {
    for (const listener of this.#listeners) listener();
  }
}

function labelKey(asker: string, label: string): string {
  return JSON.stringify([asker, label]).toUpperCase();
}

/** As long as the SDK and the command line wait. */
const DEFAULT_WAIT_MS = 30_000;
/** CASA agents label every message, but only these replies ask for one in turn. */
const ASKS_IN_TURN = /^(propose|request|achieve|cfp|ask|query|stream|subscribe)/i;

/** `unknown`: the reply may be among what the page was not shown. */
export type Outcome = 'answered' | 'waiting' | 'unanswered' | 'unknown';

/** What became of a request. Undefined for a message that asks for no reply. */
export function outcomeOf(line: Line, nowMs: number): Outcome | undefined {
  const { replyWith, inReplyTo, performative, replyByMs, atMs, receiverCount } = line.message;
  if (line.firstReply) return 'answered';
  if (!replyWith || (inReplyTo && !ASKS_IN_TURN.test(performative))) return undefined;
  if (receiverCount === 0) return 'unanswered';
  const dueMs = replyByMs || atMs + DEFAULT_WAIT_MS;
  if (line.blindFromMs !== undefined && line.blindFromMs <= dueMs) return 'unknown';
  return nowMs > dueMs ? 'unanswered' : 'waiting';
}
