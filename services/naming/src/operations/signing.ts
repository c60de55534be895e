import { overLimit } from '@entente/contracts';
import { exportKey, generateKey, importKey, toJwks } from '@entente/identity';
import type { KeyPair, PublicKey, Trust } from '@entente/identity';
import type { Queryable } from '@entente/store';
import { CLOCK_SKEW_MS } from '../rules/names.js';
import { hasEnded } from '../sql/ended.js';
import { deleteRetiredKeys, readSigningKeys, saveSigningKey } from '../sql/signing-keys.js';
import type { SigningKey } from '../sql/signing-keys.js';
import type { NamingCommit } from '../store.js';

const MAX_SIGNING_KEYS = 100;

export async function createFirstKeys(commit: NamingCommit): Promise<void> {
  if ((await readSigningKeys(commit.transaction)).length > 0) return;
  await addKey(commit, 'current');
  await addKey(commit, 'next');
}

/** The current key, which will now be published for as long as a token with this expiry is good. */
export async function keyToSignUntil(
  { transaction }: NamingCommit,
  expiresAtMs: number,
): Promise<KeyPair> {
  const current = (await readSigningKeys(transaction))[0]!;
  if (current.signedUntilMs < expiresAtMs)
    await saveSigningKey(transaction, { ...current, signedUntilMs: expiresAtMs });
  return importKey({ ...publicPart(current), d: current.d });
}

/** Returns the id of the key that signs from now on. */
export async function rotate(commit: NamingCommit): Promise<string> {
  const { transaction, nowMs: sinceMs } = commit;
  let keys = await readSigningKeys(transaction);
  if (keys.length >= MAX_SIGNING_KEYS) {
    await dropSpentKeys(commit, sinceMs);
    keys = await readSigningKeys(transaction);
  }
  if (keys.length >= MAX_SIGNING_KEYS)
    throw overLimit(
      `${MAX_SIGNING_KEYS} keys are published; wait until what the old ones signed has expired`,
    );
  const [current, next] = keys as [SigningKey, SigningKey];
  await saveSigningKey(transaction, { ...current, state: 'retired', d: '', sinceMs });
  await saveSigningKey(transaction, { ...next, state: 'current', sinceMs });
  await addKey(commit, 'next');
  return next.id;
}

export async function rotateIfDue(
  commit: NamingCommit,
  periodMs: number,
): Promise<string | undefined> {
  const keys = await readSigningKeys(commit.transaction);
  const ageMs = commit.nowMs - keys[0]!.sinceMs;
  // One from the future was made under a wrong clock, and its true age is unknown.
  const isDue = ageMs >= periodMs || ageMs < -CLOCK_SKEW_MS;
  return isDue && keys.length < MAX_SIGNING_KEYS ? rotate(commit) : undefined;
}

export async function dropSpentKeys(
  { transaction, head }: NamingCommit,
  nowMs: number,
): Promise<void> {
  head.trustRevision += await deleteRetiredKeys(transaction, nowMs - CLOCK_SKEW_MS);
}

export async function readJwks(database: Queryable): Promise<string> {
  return toJwks((await readSigningKeys(database)).map(publicPart));
}

/** It asks the database, so unlike a watcher's view it never lags. */
export function storedTrust(database: Queryable): Trust {
  let reading: Promise<SigningKey[]> | undefined;
  return {
    async keyFor(id) {
      const key = (await (reading ??= readSigningKeys(database))).find((one) => one.id === id);
      return key && publicPart(key);
    },
    hasEnded: (id) => hasEnded(database, id),
  };
}

async function addKey(
  { transaction, head, nowMs }: NamingCommit,
  state: SigningKey['state'],
): Promise<void> {
  const key = generateKey();
  const { x, d } = exportKey(key);
  await saveSigningKey(transaction, { id: key.id, state, x, d, sinceMs: nowMs, signedUntilMs: 0 });
  head.trustRevision++;
}

function publicPart({ x }: SigningKey): PublicKey {
  return { kty: 'OKP', crv: 'Ed25519', x };
}
