import type { MakePart } from './context.js';

/** They start in this order. */
export const PARTS: MakePart[] = [
  // One a line.
];
