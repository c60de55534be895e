import type { Holder, Role } from '@entente/contracts';
import { signCredential, type PublicKey } from '@entente/identity';
import type { Standing } from '../rules/policy.js';
import { expiryAfter, type HolderRecord } from '../rules/records.js';
import type { NamingSettings } from '../settings.js';
import { useKey } from '../sql/bound-keys.js';
import { saveHolder } from '../sql/holders.js';
import type { Change } from '../store.js';
import { keyToSignUntil } from './signing.js';

/** Stores the holder with the key bound to it, and returns a credential for the two. */
export async function issue(
  change: Change,
  settings: NamingSettings,
  holder: HolderRecord,
  { trustLevel, roles }: Standing,
  publicKey: PublicKey,
): Promise<string> {
  const { transaction, nowMs } = change;
  const mentionedUntilMs = Math.max(
    holder.mentionedUntilMs,
    expiryAfter(nowMs, settings.credentialLifetime),
  );
  await saveHolder(transaction, { ...holder, trustLevel, mentionedUntilMs });
  await useKey(transaction, holder.id, publicKey, nowMs);
  return signFor(change, settings, { ...holder, trustLevel }, roles, publicKey);
}

export async function signFor(
  change: Change,
  { credentialLifetime }: NamingSettings,
  holder: Holder,
  roles: Role[],
  publicKey: PublicKey,
): Promise<string> {
  const expiresAtMs = expiryAfter(change.nowMs, credentialLifetime);
  return signCredential(
    { ...holder, roles, publicKey, issuedAtMs: change.nowMs, expiresAtMs },
    await keyToSignUntil(change, expiresAtMs),
  );
}
