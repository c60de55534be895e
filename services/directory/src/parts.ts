import type { MakePart } from './context.js';
import { facilitator } from './facilitator/facilitator.js';
import { savedState } from './state/part.js';

/** They start in this order, after the descriptions. */
export const PARTS: MakePart[] = [
  // One a line.
  savedState,
  facilitator,
];
