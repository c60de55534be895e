import { getEventListeners } from 'node:events';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { Wakeup, abortingWith, finishesWithin, onAbort, pause } from './signals.js';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

async function isDoneAfter(delayMs, promise) {
  let isDone = false;
  void promise.then(() => (isDone = true));
  await vi.advanceTimersByTimeAsync(delayMs);
  return isDone;
}

describe('Wakeup', () => {
  it('wakes the waiter, and that uses up the notice', async () => {
    const wakeup = new Wakeup();
    const waiting = wakeup.wait();
    expect(await isDoneAfter(0, waiting)).toBe(false);

    wakeup.notify();

    expect(await isDoneAfter(0, waiting)).toBe(true);
    expect(await isDoneAfter(0, wakeup.wait())).toBe(false);
  });

  it('keeps early notices, as one', async () => {
    const wakeup = new Wakeup();
    wakeup.notify();
    wakeup.notify();

    expect(await isDoneAfter(0, wakeup.wait())).toBe(true);
    expect(await isDoneAfter(0, wakeup.wait())).toBe(false);
  });
});

describe('onAbort', () => {
  it('calls the listener on abort, unless it was cleaned up', () => {
    const controller = new AbortController();
    const calls = [];
    onAbort(controller.signal, () => calls.push('kept'));
    onAbort(controller.signal, () => calls.push('cleaned up'))();
    onAbort(undefined, () => calls.push('no signal'))();

    controller.abort();

    expect(calls).toEqual(['kept']);
  });

  it('calls it at once if the signal has aborted', () => {
    const listener = vi.fn();
    onAbort(AbortSignal.abort(), listener);

    expect(listener).toHaveBeenCalledOnce();
  });
});

describe('pause', () => {
  const SIXTY_DAYS_MS = 60 * 86_400_000;

  it.each([100, SIXTY_DAYS_MS])('lasts %d ms, and leaves no listener', async (delayMs) => {
    const { signal } = new AbortController();
    const paused = pause(delayMs, signal);

    expect(await isDoneAfter(delayMs - 1, paused)).toBe(false);
    expect(await isDoneAfter(1, paused)).toBe(true);
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });

  it.each([0, -5])('ends at once for %d ms', async (delayMs) => {
    expect(await isDoneAfter(1, pause(delayMs))).toBe(true);
  });

  it('ends on abort, and leaves no timer', async () => {
    const controller = new AbortController();
    const paused = pause(Infinity, controller.signal);
    expect(await isDoneAfter(SIXTY_DAYS_MS, paused)).toBe(false);

    controller.abort();

    expect(await isDoneAfter(0, paused)).toBe(true);
    expect(await isDoneAfter(0, pause(100, controller.signal))).toBe(true);
    expect(vi.getTimerCount()).toBe(0);
  });
});

describe('finishesWithin', () => {
  it('is true of a promise that resolves or rejects in time, and leaves no timer', async () => {
    expect(await finishesWithin(100, Promise.resolve())).toBe(true);
    expect(await finishesWithin(100, Promise.reject(new Error('failed')))).toBe(true);
    expect(vi.getTimerCount()).toBe(0);
  });

  it('is false once the time is up', async () => {
    const finished = finishesWithin(100, new Promise(() => {}));

    expect(await isDoneAfter(99, finished)).toBe(false);
    expect(await isDoneAfter(1, finished)).toBe(true);
    expect(await finished).toBe(false);
  });
});

describe('abortingWith', () => {
  it('aborts with the reason of the first signal that does, and lets go of the others', () => {
    const [lasting, first] = [new AbortController(), new AbortController()];
    const { signal } = abortingWith(lasting.signal, undefined, first.signal);

    first.abort('why');

    expect(signal.reason).toBe('why');
    expect(getEventListeners(lasting.signal, 'abort')).toEqual([]);
  });

  it.each([
    ['is aborted itself', (lasting) => abortingWith(lasting).abort()],
    ['has a signal that has already aborted', (one) => abortingWith(AbortSignal.abort(), one)],
  ])('leaves no listener if it %s', (_, use) => {
    const { signal } = new AbortController();

    use(signal);

    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });
});
