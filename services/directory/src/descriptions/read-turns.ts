/** Each has a few MiB of entries or events in hand at the most. */
const MAX_READING = 8;

let reading = 0;
const waiting: (() => void)[] = [];

/** Bounds the memory of all searches and watches of the process, by having the rest wait. */
export async function inTurn<T>(read: () => Promise<T>): Promise<T> {
  if (reading < MAX_READING) reading++;
  else await new Promise<void>((resolve) => waiting.push(resolve));
  try {
    return await read();
  } finally {
    const next = waiting.shift();
    if (next) next();
    else reading--;
  }
}
