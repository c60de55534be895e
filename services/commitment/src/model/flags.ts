import { hasEnded, isRecurring, type Commitment } from './commitment.js';

const TESTS = {
  started: ({ state }) => state !== 'created',
  ready: ({ state }) => state === 'perform-action',
  ended: hasEnded,
  'not-broken': ({ state }) => state !== 'violated',
  'not-fulfilled': ({ state }) => state !== 'fulfilled' && state !== 'cancelled',
  shared: ({ shared }) => shared !== false,
  'has-action': ({ action }) => Boolean(action),
  recurring: isRecurring,
  obligated: ({ obligated }) => obligated !== false,
  persistent: ({ persistent }) => persistent === true,
  marked: ({ marked }) => marked === true,
  failed: ({ failed }) => failed === true,
} satisfies Record<string, (commitment: Commitment) => boolean>;

export type Flag = keyof typeof TESTS;
export const FLAGS = Object.keys(TESTS) as readonly Flag[];

export const MASKS = {
  all: [],
  outstanding: ['not-broken', 'not-fulfilled'],
  obligated: ['not-broken', 'not-fulfilled', 'started', 'obligated'],
  executable: ['not-broken', 'not-fulfilled', 'started', 'ready', 'has-action'],
} as const satisfies Record<string, readonly Flag[]>;

export function flagsOf(commitment: Commitment): Flag[] {
  return FLAGS.filter((flag) => TESTS[flag](commitment));
}

export function meetsMask(commitment: Commitment, mask: readonly Flag[]): boolean {
  return mask.every((flag) => TESTS[flag](commitment));
}
