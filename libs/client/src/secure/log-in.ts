import { readFile } from 'node:fs/promises';
import { messageOf, StatusError, type LoginRequest, type Naming } from '@entente/contracts';
import { createKeyProof, generateKey } from '@entente/identity';
import { firstCall } from '../names.js';
import { logInWithKerberos } from './kerberos.js';
import type { Entry } from './key-store.js';

/** What shows who the caller is. The first that is given counts. */
export interface Evidence {
  joinToken?: string | undefined;
  tokenFile?: string | undefined;
  kerberosService?: string | undefined;
  adminSecret?: string | undefined;
}

export function hasEvidence(evidence: Evidence): boolean {
  const { joinToken, tokenFile, kerberosService, adminSecret } = evidence;
  return Boolean(joinToken || tokenFile || kerberosService || adminSecret);
}

/** Binds a new key to the principal that the evidence shows. */
export async function logIn(naming: Naming, address: string, evidence: Evidence): Promise<Entry> {
  const { joinToken, tokenFile, kerberosService, adminSecret = '' } = evidence;
  const key = generateKey();
  const keyProof = await createKeyProof(key, 'login', '', Date.now());
  const request: Partial<LoginRequest> = { keyProof };
  if (joinToken) request.joinToken = joinToken.trim();
  // Afresh each time, since Kubernetes replaces the token before it expires.
  else if (tokenFile) request.oidcToken = await readSecret('the token file', tokenFile);
  else if (kerberosService)
    return { key, credential: await logInWithKerberos(naming, kerberosService, keyProof) };
  else request.platformSecret = { holder: 'admin', secret: adminSecret.trim() };
  const { credential } = await firstCall(address, (call) => naming.login(request, call));
  return { key, credential };
}

export async function readSecret(what: string, path: string): Promise<string> {
  const text = await readFile(path, 'utf8').catch((cause: unknown) => {
    const reason = `cannot read ${what}: ${messageOf(cause)}`;
    throw new StatusError('FAILED_PRECONDITION', reason, { cause });
  });
  if (!text.trim()) throw new StatusError('FAILED_PRECONDITION', `${what} ${path} is empty`);
  return text.trim();
}
