import type { Replica } from './replica.js';

/** Sets the clock of the replica's later runs this far ahead. With 0, it is right again. */
export function shiftClock(replica: Replica, byMs: number): void {
  const preload = `let byMs = ${byMs};
  process.on('SIGUSR2', () => (byMs = 0));
  globalThis.Date = class extends Date {
    constructor(...parts) { super(...(parts.length > 0 ? parts : [Date.now()])); }
    static now() { return super.now() + byMs; }
  };`;
  const [node, ...rest] = replica.command.filter((word) => !word.startsWith('--import=data:'));
  replica.command = [
    node!,
    `--import=data:text/javascript,${encodeURIComponent(preload)}`,
    ...rest,
  ];
}

/** Puts a shifted clock right, in the replica's present run as well as its later ones. */
export function correctClock(replica: Replica): void {
  if (replica.isRunning) replica.signal('SIGUSR2');
  shiftClock(replica, 0);
}
