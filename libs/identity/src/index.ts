// The tokens of secure mode, and how each is signed and verified: a credential binds a name to a key,
// a proof shows that a caller holds the key, and a delegation lends rights. Nothing here does I/O.
export {
  readCredential,
  signCredential,
  verifyCredential,
  type Credential,
  type Trust,
} from './credential.js';
export * from './delegation.js';
export * from './keys.js';
export * from './proofs.js';
export { TrustError, type TrustFailure } from './jwt.js';
