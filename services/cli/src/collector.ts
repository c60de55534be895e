import { setFlagsFromString } from 'node:v8';

/**
 * Keeps garbage from taking most of a platform's memory: under load, the peak is over a quarter
 * lower. Node has no other way to give these flags to a command that npm has installed.
 */
export function tuneGarbageCollector(): void {
  // Mail in flight outlives a collection or two, so V8 would take all later mail for long-lived.
  setFlagsFromString('--no-allocation-site-pretenuring');
  // V8 would let garbage grow to several times what is live.
  setFlagsFromString('--heap-growing-percent=30');
}
