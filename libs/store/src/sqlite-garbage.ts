// The driver keeps a closed connection's files and memory until its statements are collected, and has
// no call to free them. A quiet thread may never collect, so each space that closed would leave its own.
import { createRequire } from 'node:module';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { isMainThread } from 'node:worker_threads';

/** Connections close in groups, and a collection holds its thread up for some milliseconds. */
const GATHER_MS = 2000;
/** By then the other threads have collected too. */
const TRIM_AFTER_MS = 3000;

interface Koffi {
  load(library: string): { func(signature: string): { async(pad: 0, done: () => void): void } };
}

let collect: (() => void) | undefined;
let timer: NodeJS.Timeout | undefined;
let trim: (() => void) | undefined;

/** Collects this thread's garbage in a moment, unless the process ends first. */
export function freeClosedConnections(): void {
  timer ??= setTimeout(() => {
    timer = undefined;
    if (!collect) setFlagsFromString('--expose-gc');
    (collect ??= runInNewContext('gc') as () => void)();
    if (isMainThread) setTimeout((trim ??= loadTrim()), TRIM_AFTER_MS).unref();
  }, GATHER_MS).unref();
}

/**
 * glibc keeps freed memory that lies below any that is in use, so the process would stay as large as
 * it was with the most spaces awake. Node has no call that makes it give that back.
 */
function loadTrim(): () => void {
  try {
    const koffi = createRequire(import.meta.url)('koffi') as Koffi;
    const mallocTrim = koffi.load('libc.so.6').func('int malloc_trim(size_t)');
    return () => mallocTrim.async(0, () => {});
  } catch {
    // Another C library, or the optional package is not installed.
    return () => {};
  }
}
