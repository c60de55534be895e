// Searches and watches share one slice of each turn of the event loop, however many there are.
// Awaiting the store is no pause, since SQLite's calls never yield to the sockets.

const SLICE_MS = 10;

let sliceEndMs: number | undefined;
const waiting: (() => void)[] = [];

export function isSliceOver(): boolean {
  return performance.now() > (sliceEndMs ?? beginSlice());
}

/** Those that wait take turns. Call it only when the slice is over. */
export function nextSlice(): Promise<void> {
  return new Promise((resolve) => waiting.push(resolve));
}

function beginSlice(): number {
  setImmediate(() => {
    sliceEndMs = undefined;
    if (waiting.length === 0) return;
    beginSlice();
    waiting.shift()!();
  });
  return (sliceEndMs = performance.now() + SLICE_MS);
}

/** Each has a few MiB of entries or events in hand at the most. */
const MAX_READING = 8;

let reading = 0;
const queue: (() => void)[] = [];

/** Bounds the memory of all searches and watches of the process, by having the rest wait. */
export async function inTurn<T>(read: () => Promise<T>): Promise<T> {
  if (reading < MAX_READING) reading++;
  else await new Promise<void>((resolve) => queue.push(resolve));
  try {
    return await read();
  } finally {
    const next = queue.shift();
    if (next) next();
    else reading--;
  }
}
