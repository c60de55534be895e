// How the SDK, the command line and the services reach the platform: a connection to every service,
// a `Producer` that sends, and an `InboxReader` that receives. Both ride out a broken stream.
export { Answerers } from './answerers.js';
export * from './access.js';
export * from './batcher.js';
export { openChannel, type Channel } from './channel.js';
export * from './grpc-client.js';
export * from './inbox-reader.js';
export { homeOf } from './locator.js';
export * from './mail-signature.js';
export * from './names.js';
export * from './producer.js';
export * from './run-stream.js';
export type { Identity, SecureCaller } from './secure/identity.js';
export * from './security-options.js';
export * from './signature-check.js';
export * from './silence.js';
export * from './task-follower.js';
export type { TlsTrust } from './tls-trust.js';
