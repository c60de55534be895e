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
