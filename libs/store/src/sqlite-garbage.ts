// The driver keeps a closed connection's files and memory until its statements are collected, and has
// no call to free them. A quiet thread may never collect, so each space that closed would leave its own.
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

/** Connections close in groups, and a collection holds its thread up for some milliseconds. */
const GATHER_MS = 2000;

let collect: (() => void) | undefined;
let timer: NodeJS.Timeout | undefined;

/** Collects this thread's garbage in a moment, unless the process ends first. */
export function freeClosedConnections(): void {
  timer ??= setTimeout(() => {
    timer = undefined;
    if (!collect) setFlagsFromString('--expose-gc');
    (collect ??= runInNewContext('gc') as () => void)();
  }, GATHER_MS).unref();
}
