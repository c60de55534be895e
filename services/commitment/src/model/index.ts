export * from './commitment.js';
export type * from './conversation-rules.js';
export * from './flags.js';
export { passingIn } from './forwards.js';
export { keysOf, labelKey, type Keys } from './keys.js';
export * from './transitions.js';
export * from './triggers.js';
export { loadRules, passOn } from './conversations.js';
export { utteranceOf } from './utterance.js';
