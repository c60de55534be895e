import type { Holder, Role } from '@entente/contracts';
import { signCredential, type Credential, type PublicKey } from '@entente/identity';
import { expiryAfter, type HolderRecord } from '../rules/names.js';
import type { Standing } from '../rules/policy.js';
import type { NamingSettings } from '../settings.js';
import { useKey } from '../sql/bound-keys.js';
import { saveHolder } from '../sql/holders.js';
import type { NamingCommit } from '../store.js';
import { keyToSignUntil } from './signing.js';

/** A credential travels in a header. */
const MAX_PATTERNS_LENGTH = 4096;

/** Stores the holder with the key bound to it, and returns a credential for the two. */
export async function issue(
  commit: NamingCommit,
  settings: NamingSettings,
  holder: HolderRecord,
  { trustLevel, roles, names }: Standing,
  publicKey: PublicKey,
): Promise<string> {
  const { transaction, nowMs } = commit;
  const mentionedUntilMs = Math.max(
    holder.mentionedUntilMs,
    expiryAfter(nowMs, settings.credentialLifetime),
  );
  await saveHolder(transaction, { ...holder, trustLevel, mentionedUntilMs });
  await useKey(transaction, holder, publicKey, nowMs);
  const claimed = { ...holder, trustLevel, names: fittingHeader([...names, ...holder.grants]) };
  return signFor(commit, settings, claimed, roles, publicKey);
}

export async function signFor(
  commit: NamingCommit,
  { credentialLifetime }: NamingSettings,
  holder: Holder & Pick<Credential, 'names'>,
  roles: Role[],
  publicKey: PublicKey,
): Promise<string> {
  const expiresAtMs = expiryAfter(commit.nowMs, credentialLifetime);
  return signCredential(
    { ...holder, roles, publicKey, issuedAtMs: commit.nowMs, expiresAtMs },
    await keyToSignUntil(commit, expiresAtMs),
  );
}

/** Those with a wildcard come first, since they cover most. */
export function fittingHeader(patterns: readonly string[]): string[] {
  let length = 0;
  return [...new Set(patterns)]
    .sort((a, b) => Number(b.includes('*')) - Number(a.includes('*')))
    .filter((pattern) => (length += JSON.stringify(pattern).length) <= MAX_PATTERNS_LENGTH);
}
