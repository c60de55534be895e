import type { Clock, Logger } from '@entente/runtime';

const QUIET_MS = 10_000;

/** `message` must be a constant, since a record is kept for each. */
export type Warn = (fields: object, message: string) => void;

/** Logs each kind of warning now and then, however often an agent gives cause for it. */
export function sparseWarnings(clock: Clock, log: Logger): Warn {
  // Made when it is needed, as there is one of these for each of thousands of connections.
  let kinds: Map<string, { quietUntilMs: number; unlogged: number }> | undefined;
  return (fields, message) => {
    kinds ??= new Map();
    const last = kinds.get(message);
    if (last && clock.elapsed() < last.quietUntilMs) return void last.unlogged++;
    log.warn({ ...fields, unloggedBefore: last?.unlogged || undefined }, message);
    kinds.set(message, { quietUntilMs: clock.elapsed() + QUIET_MS, unlogged: 0 });
  };
}
