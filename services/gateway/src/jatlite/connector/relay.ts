import type { Socket } from 'node:net';
import type { Cancel, Clock } from '@entente/runtime';

/** Joins two sockets. Each reads only as fast as the other writes, and an end of input is passed on. */
export function relay(clock: Clock, idleMs: number, client: Socket, server: Socket): void {
  const ends = [[client, server] as const, [server, client] as const];
  let lastByteAtMs = clock.elapsed();
  let cancelTimer: Cancel;
  const watch = (): void => {
    const leftMs = lastByteAtMs + idleMs - clock.elapsed();
    if (leftMs > 0) cancelTimer = clock.after(leftMs, watch);
    else for (const [socket] of ends) socket.destroy();
  };
  watch();
  for (const [from, to] of ends) {
    from.setNoDelay(true).pipe(to);
    from.on('data', () => (lastByteAtMs = clock.elapsed()));
    from.on('close', () => {
      if (to.closed) cancelTimer();
      else to.destroySoon();
    });
  }
}
