export * from './grpc-client.js';
export * from './inbox-reader.js';
export * from './names.js';
export * from './producer.js';
export * from './retry.js';
export * from './signer.js';
export type { TlsTrust } from './tls-trust.js';
