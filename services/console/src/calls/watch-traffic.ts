import { Wakeup, CONSOLE_MAILBOX, FACILITATOR, hasCode, onAbort, pages } from '@entente/contracts';
import { CLOCK_SLACK_MS, every } from '@entente/runtime';
import { z } from 'zod';
import { Copies } from '../traffic/copies.js';
import { HISTORY_INBOX } from '../traffic/copy-inbox.js';
import type { Gap, MessageView, Traffic, TrafficUpdate } from '../views.js';
import { COUNT, TEXT, type StreamHandlers, type Viewer, type Visit } from './call.js';

const UPDATE_EVERY_MS = 100;
/** How often the viewer's rights are tried again, and a quiet stream shows that it is alive. */
const CHECK_EVERY_MS = 2000;
/** What may wait for a page that reads slowly. The rest becomes a gap. */
const MAX_PENDING_LENGTH = 8 * 1024 * 1024;
/** The same, for all pages together. Past it, each is held to its share. */
const MAX_TOTAL_PENDING_LENGTH = 32 * 1024 * 1024;
const SHARE_LENGTH = 128 * 1024;
const MESSAGE_OVERHEAD = 500;
/** The commitment service's own default, for when it is absent or does not answer soon. */
const USUAL_DEADLINE_MS = 60_000;
const DEADLINE_TIMEOUT_MS = 1500;

export const watchTraffic: StreamHandlers['watchTraffic'] = {
  request: z.object({
    sinceMs: COUNT,
    only: z.object({ agent: TEXT, conversation: TEXT, pattern: TEXT }).optional(),
  }),

  async *answer({ sinceMs, only }, visit) {
    const { clients, clock, space, taps, signal } = visit;
    if (space) {
      // The viewer's call wakes the space, and fails if the viewer is of another.
      await clients.transport.listAgents({ names: [FACILITATOR] }, { signal });
      await taps.registerMailbox(space, { signal });
    }
    await checkMaySeeTraffic(visit, signal);
    const defaultDeadlineMs = await readDefaultDeadline(visit);
    const pending = new Pending();
    const wakeup = new Wakeup();
    let end: { error: unknown } | undefined;
    const onEnd = (error: unknown): void => {
      end ??= { error };
      wakeup.notify();
    };
    const tap = taps.listen(space, only, { onTraffic: (traffic) => pending.add(traffic), onEnd });
    const cleanUps = [
      tap.stop,
      () => void pending.take(),
      onAbort(signal, () => onEnd(signal.reason)),
    ];
    const update = (traffic: Traffic, isLive: boolean): TrafficUpdate => {
      if (end) throw end.error;
      return { ...traffic, isLive, nowMs: clock.now(), defaultDeadlineMs };
    };
    try {
      void tap.opened.then(wakeup.notify);
      await wakeup.wait();
      let isCheckedAgain = true;
      cleanUps.push(
        every(clock, UPDATE_EVERY_MS, wakeup.notify),
        every(clock, CHECK_EVERY_MS, () =>
          visit
            .refresh()
            .then((viewer) => checkMaySeeTraffic(viewer, signal))
            .then(() => void (isCheckedAgain = true), onEnd),
        ),
      );
      // With the tap open first, a message may come twice, but none falls between the two.
      for await (const traffic of readHistory(visit, sinceMs)) yield update(traffic, false);
      for (; ; await wakeup.wait()) {
        if (pending.isEmpty && !isCheckedAgain && !end) continue;
        isCheckedAgain = false;
        yield update(pending.take(), true);
      }
    } finally {
      for (const cleanUp of cleanUps) cleanUp();
    }
  },
};

/** Taps work with the console's rights, so the transport is asked if the viewer could look there itself. That also keeps a space awake. */
async function checkMaySeeTraffic(
  { clients, caller, space }: Viewer,
  signal: AbortSignal,
): Promise<void> {
  if (caller || space)
    await clients.transport.listInboxes({ agent: CONSOLE_MAILBOX, pageSize: 1 }, { signal });
}

function readDefaultDeadline({ clients }: Visit): Promise<number> {
  const signal = AbortSignal.timeout(DEADLINE_TIMEOUT_MS);
  return clients.commitments.listCommitments({ pageSize: 1 }, { signal }).then(
    ({ defaultDeadlineMs }) => defaultDeadlineMs || USUAL_DEADLINE_MS,
    () => USUAL_DEADLINE_MS,
  );
}

async function* readHistory(
  { clock, settings, clients, signal }: Visit,
  sinceMs: number,
): AsyncGenerator<Traffic> {
  if (settings.consoleHistory === 0) return;
  const nowMs = clock.now();
  const isAhead = (atMs: number): boolean => atMs > clock.now() + CLOCK_SLACK_MS;
  const fromMs = Math.max(isAhead(sinceMs) ? 0 : sinceMs, nowMs - settings.consoleHistoryAge);
  const copies = new Copies(fromMs);
  const peek = (pageToken: string): ReturnType<typeof clients.transport.peekInbox> =>
    clients.transport.peekInbox({ ...HISTORY_INBOX, pageSize: 1000, pageToken }, { signal });
  try {
    for await (const { deliveries } of pages(peek)) {
      yield copies.read(deliveries.filter(({ message }) => message!.acceptedAtMs >= fromMs));
      // The tap has the rest, and a busy inbox might never be read to its end.
      const lastMs = deliveries.at(-1)?.message!.acceptedAtMs ?? 0;
      if (lastMs > nowMs && !isAhead(lastMs)) return;
    }
  } catch (error) {
    if (!hasCode(error, 'NOT_FOUND')) throw error;
  }
}

/** Traffic on its way to one page. */
class Pending {
  static #totalLength = 0;
  #messages: MessageView[] = [];
  #gaps: Gap[] = [];
  #length = 0;

  get isEmpty(): boolean {
    return this.#messages.length + this.#gaps.length === 0;
  }

  add({ messages, gaps }: Traffic): void {
    for (const gap of gaps) this.#addGap(gap);
    for (const message of messages) {
      if (this.#isFull) {
        this.#addGap({ count: 1, fromMs: message.atMs, atMs: message.atMs });
      } else {
        this.#messages.push(message);
        const length = message.kqml.length + MESSAGE_OVERHEAD;
        this.#length += length;
        Pending.#totalLength += length;
      }
    }
  }

  take(): Traffic {
    const traffic = { messages: this.#messages, gaps: this.#gaps };
    Pending.#totalLength -= this.#length;
    [this.#messages, this.#gaps, this.#length] = [[], [], 0];
    return traffic;
  }

  get #isFull(): boolean {
    const isScarce = Pending.#totalLength > MAX_TOTAL_PENDING_LENGTH;
    return this.#length > (isScarce ? SHARE_LENGTH : MAX_PENDING_LENGTH);
  }

  #addGap(gap: Gap): void {
    const last = this.#isFull ? this.#gaps.pop() : undefined;
    this.#gaps.push(last ? { ...last, count: last.count + gap.count, atMs: gap.atMs } : gap);
  }
}
