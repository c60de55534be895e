// An entry of its own, so that clients in open mode do not load jose.
export { Identity, unpackSignedRequest } from './identity.js';
export { KeyBearer } from './key-bearer.js';
export { KeyStore, LOGIN, type Entry } from './key-store.js';
export { Keyring } from './keyring.js';
export { readSecret } from './log-in.js';
export { proofHeaders, Signer, type SignerOptions } from './signer.js';
