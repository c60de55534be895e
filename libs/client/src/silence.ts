// A peer is given up for its silence, never for its slowness.
import type { Socket } from 'node:net';

/** Checks are counted, not time, so that a stall of this process is not blamed on its peer. */
const CHECKS = 8;
/** The kernel takes more of a write only once a third of its buffer has left, which can be slow. */
const HELD_UP_LIMIT_MS = 15_000;

/**
 * Destroys a TCP socket whose peer gives no sign of life for this long. A deadline for a ping's
 * answer would not do: on a slow link, the ping waits behind the data.
 */
export function closeWhenSilent(socket: Socket, limitMs: number, isExpected = () => true): void {
  let last = progressOf(socket);
  let silentChecks = 0;
  const timer = setInterval(() => {
    const now = progressOf(socket);
    // Node's HTTP/2 reads nothing while a write is held up, so a write that moves counts too.
    const isAlive = now.read !== last.read || (last.unsent > 0 && now.unsent !== last.unsent);
    last = now;
    silentChecks = isAlive || !isExpected() ? 0 : silentChecks + 1;
    const silentMs = (silentChecks * limitMs) / CHECKS;
    if (silentMs < limitMs || (now.unsent > 0 && silentMs < HELD_UP_LIMIT_MS)) return;
    // It is by this code that grpc-js fails the calls as UNAVAILABLE.
    const code = 'ETIMEDOUT';
    socket.destroy(Object.assign(new Error(`${code}: silent for ${silentMs} ms`), { code }));
  }, limitMs / CHECKS).unref();
  socket
    .on('connect', () => (silentChecks = 0))
    .on('close', () => clearInterval(timer))
    // Whoever uses the socket hears of it, through the TLS or HTTP/2 above it.
    .on('error', () => {});
}

function progressOf(socket: Socket): { read: number; unsent: number } {
  // The stream's own counts move only when a whole write has ended.
  const { _handle: handle } = socket as { _handle?: { writeQueueSize: number } | null };
  return { read: socket.bytesRead, unsent: handle?.writeQueueSize ?? 0 };
}

/** The time in which a silent connection is closed, and the longest pause before the next attempt. */
const MAX_SILENCE_PER_ATTEMPT_MS = 5000;

/**
 * Adds up how long the platform has been away, over attempts that fail. A silent connection is
 * closed within seconds, so an attempt that took longer was moving data for the rest of its time.
 */
export class SilenceTimer {
  #silentMs = 0;
  #sinceMs: number;

  constructor(
    private readonly limitMs: number,
    private readonly now = (): number => performance.now(),
  ) {
    this.#sinceMs = now();
  }

  reset(): void {
    [this.#silentMs, this.#sinceMs] = [0, this.now()];
  }

  /** Counts an attempt that has just failed, and says whether the limit is reached. */
  isOverAfterFailure(): boolean {
    const nowMs = this.now();
    this.#silentMs += Math.min(nowMs - this.#sinceMs, MAX_SILENCE_PER_ATTEMPT_MS);
    this.#sinceMs = nowMs;
    return this.#silentMs >= this.limitMs;
  }
}
