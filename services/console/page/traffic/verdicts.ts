// The commitment service's verdicts on the messages that are shown. Looking one up has it fetched.
import { useEffect, useMemo } from 'preact/hooks';
import type { MessageView, Verdict } from '../../src/views.js';
import { call } from '../api.js';
import { POLL_MS, pauseAfter, useRedraw } from '../hooks.js';
import type { Line } from './line.js';

/** The most that the commitment service takes. */
const READ_AT_ONCE = 1000;
const LOOK_MS = 100;

interface Reading {
  verdict: Verdict | undefined;
  /** When it is to be read again, by the page's own clock. */
  staleAtMs: number;
  /** How often it was found to have made no commitment. */
  misses: number;
}

export class Verdicts {
  /** Rises whenever some have been read. */
  version = 0;
  /** While the view is paused, what has been read since then holds still. */
  pausedAtMs: number | undefined;
  readonly #readings = new WeakMap<MessageView, Reading>();
  readonly #wanted = new Set<MessageView>();

  /** There is none until it has been read, or if the commitment service is away. */
  on({ message, debt }: Line): Verdict | undefined {
    return this.#lookUp(message) ?? (debt && this.#lookUp(debt.question));
  }

  async readAll(lines: Line[]): Promise<void> {
    for (const line of lines) this.on(line);
    for (let left = this.#wanted.size; left > 0; left -= READ_AT_ONCE)
      if (!(await this.readSome())) return;
  }

  /** Reads the next of those that were looked up, and says whether any were and could be. */
  async readSome(signal?: AbortSignal): Promise<boolean> {
    const messages = [...this.#wanted].slice(0, READ_AT_ONCE);
    if (messages.length === 0) return false;
    const messageIds = messages.map(({ id }) => id);
    const found = await call('listVerdicts', { messageIds }, { signal }).catch(() => undefined);
    // Of several commitments that one message has made, one that is kept must not hide the others.
    const worstLast = found?.toSorted((a, b) => +isKept(b) - +isKept(a));
    const byId = new Map(worstLast?.map((verdict) => [verdict.messageId, verdict]));
    for (const message of messages) {
      const verdict = byId.get(message.id);
      const misses = (this.#readings.get(message)?.misses ?? 0) + (found && !verdict ? 1 : 0);
      // The service may only be behind, so a message with no commitment is tried ever more rarely.
      const freshMs = !verdict ? POLL_MS * 2 ** misses : isFinal(verdict) ? Infinity : POLL_MS;
      this.#readings.set(message, { verdict, misses, staleAtMs: performance.now() + freshMs });
      this.#wanted.delete(message);
    }
    this.version++;
    return found !== undefined;
  }

  #lookUp(message: MessageView): Verdict | undefined {
    const { verdict, staleAtMs = 0 } = this.#readings.get(message) ?? {};
    const nowMs = this.pausedAtMs === undefined ? performance.now() : this.pausedAtMs + POLL_MS;
    if (staleAtMs <= nowMs && !document.hidden) this.#wanted.add(message);
    return verdict;
  }
}

function isKept({ state }: Verdict): boolean {
  return state === 'fulfilled' || state === 'cancelled';
}

/** One that was violated may yet be answered late. */
function isFinal(verdict: Verdict): boolean {
  return isKept(verdict) || verdict.answeredLateAtMs > 0;
}

export function useVerdicts(isPaused: boolean): Verdicts {
  const verdicts = useMemo(() => new Verdicts(), []);
  verdicts.pausedAtMs = useMemo(() => (isPaused ? performance.now() : undefined), [isPaused]);
  const redraw = useRedraw();
  useEffect(() => {
    const ended = new AbortController();
    void (async () => {
      while (!ended.signal.aborted) {
        const [startedMs, { version }] = [performance.now(), verdicts];
        const hasRead = await verdicts.readSome(ended.signal);
        if (verdicts.version !== version) redraw();
        const pauseMs = Math.max(LOOK_MS, hasRead ? pauseAfter(startedMs) : 0);
        await new Promise((resolve) => setTimeout(resolve, pauseMs));
      }
    })();
    return () => ended.abort();
  }, []);
  return verdicts;
}
