export * from './commitment.js';
export type * from './conversation-rules.js';
export * from './flags.js';
export { keysOf, type Keys } from './keys.js';
export * from './transitions.js';
export * from './triggers.js';
export { loadRules } from './conversations.js';
