export * from './access.js';
export * from './grpc-client.js';
export * from './inbox-reader.js';
export * from './names.js';
export * from './producer.js';
export * from './retry.js';
export type { Identity } from './secure/identity.js';
export * from './security-options.js';
export type { TlsTrust } from './tls-trust.js';
