// What every project shares: the types and codecs generated from proto/, the rules for names and
// envelopes that both sides of the wire must agree on, and the common errors, waits and retries.
export type * from './generated/types.js';
export * from './generated/services.js';
export {
  SECURE_PROXY_SERVICE as PROXY_SERVICE,
  type CommitmentClient as Commitments,
  type DirectoryClient as Directory,
  type NamingClient as Naming,
  type PlatformClient as Platform,
  type SecureProxyClient as SecureProxy,
  type TransportClient as Transport,
} from './generated/services.js';
export { FILE_DESCRIPTORS } from './generated/descriptors.js';
export { SCHEMA_JSON } from './generated/schema.js';
export * from './agent-names.js';
export * from './api.js';
export * from './bearers.js';
export * from './caller.js';
export * from './check-envelope.js';
export * from './checks.js';
export * from './definitions.js';
export * from './envelope.js';
export * from './json.js';
export * from './name-patterns.js';
export * from './kqml-envelope.js';
export { fieldOf, isReserved } from './kqml-layout.js';
export * from './pages.js';
export * from './partitions.js';
export * from './parts.js';
export * from './retry.js';
export * from './rights.js';
export * from './signals.js';
export * from './skills.js';
export * from './spaces.js';
export * from './status-error.js';
export * from './stored-mail.js';
export * from './text.js';
export * from './task-labels.js';
export * from './traceparent.js';
export * from './wrapped.js';
