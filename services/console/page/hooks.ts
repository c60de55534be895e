import { useEffect, useReducer, useState } from 'preact/hooks';
import type { Calls, Failure } from '../src/views.js';
import { call, failureOf, type AnswerOf, type RequestOf } from './api.js';

export const POLL_MS = 2000;
/** A call that is dear, as with very many agents, is made that much less often. */
const PAUSE_PER_CALL_TIME = 20;
const MAX_PAUSE_MS = 15_000;

/** The pause that a call has earned which began at this time. */
export function pauseAfter(startedMs: number, maxPauseMs = MAX_PAUSE_MS): number {
  return Math.min((performance.now() - startedMs) * PAUSE_PER_CALL_TIME, maxPauseMs);
}

export function useRedraw(): () => void {
  return useReducer<number, void>((count) => count + 1, 0)[1];
}

export function useIsVisible(): boolean {
  const redraw = useRedraw();
  useEffect(() => {
    document.addEventListener('visibilitychange', redraw);
    return () => document.removeEventListener('visibilitychange', redraw);
  }, []);
  return !document.hidden;
}

export interface Polled<T> {
  /** The last answer to this very request, which outlasts a failure of it. */
  value?: T;
  failure?: Failure;
  reload: () => void;
}

/** Makes a call again and again while the page can be seen, unless there is no request. */
export function usePoll<Name extends keyof Calls>(
  name: Name,
  request: RequestOf<Name> | undefined,
  {
    pauseMs = POLL_MS,
    maxPauseMs = MAX_PAUSE_MS,
    timeoutMs = undefined as number | undefined,
  } = {},
): Polled<AnswerOf<Name>> {
  const [state, setState] = useState<{ value?: AnswerOf<Name>; failure?: Failure; key?: string }>(
    {},
  );
  const key = JSON.stringify(request);
  const [round, reload] = useReducer<number, void>((count) => count + 1, 0);
  const isVisible = useIsVisible();
  useEffect(() => {
    if (!request || !isVisible) return undefined;
    let timer: ReturnType<typeof setTimeout> | undefined;
    // A browser has six connections to a host, which calls to a hung service would soon take up.
    const ended = new AbortController();
    const poll = async (): Promise<void> => {
      const startedMs = performance.now();
      const outcome = await call(name, request, { timeoutMs, signal: ended.signal }).then(
        (value) => ({ value, failure: undefined }),
        (error: unknown) => ({ failure: failureOf(error) }),
      );
      if (ended.signal.aborted) return;
      setState((before) => ({ ...(before.key === key && before), ...outcome, key }));
      const earnedMs = outcome.failure ? 0 : pauseAfter(startedMs, maxPauseMs);
      timer = setTimeout(() => void poll(), Math.max(pauseMs, earnedMs));
    };
    void poll();
    return () => {
      ended.abort();
      clearTimeout(timer);
    };
  }, [name, key, isVisible, round]);
  return state.key === key ? { value: state.value, failure: state.failure, reload } : { reload };
}
