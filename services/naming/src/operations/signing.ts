import { overLimit } from '@entente/contracts';
import {
  exportKey,
  generateKey,
  importKey,
  toJwks,
  type KeyPair,
  type PublicKey,
  type Trust,
} from '@entente/identity';
import type { Queryable } from '@entente/store';
import { CLOCK_SKEW_MS } from '../rules/records.js';
import { hasEnded } from '../sql/ended.js';
import {
  deleteRetiredKeys,
  readSigningKeys,
  saveSigningKey,
  type SigningKey,
} from '../sql/signing-keys.js';
import type { Change } from '../store.js';

const MAX_SIGNING_KEYS = 100;

export async function createFirstKeys(change: Change): Promise<void> {
  if ((await readSigningKeys(change.transaction)).length > 0) return;
  await addKey(change, 'current');
  await addKey(change, 'next');
}

/** The current key, which will now be published for as long as a token with this expiry is good. */
export async function keyToSignUntil(
  { transaction }: Change,
  expiresAtMs: number,
): Promise<KeyPair> {
  const current = (await readSigningKeys(transaction))[0]!;
  if (current.signedUntilMs < expiresAtMs)
    await saveSigningKey(transaction, { ...current, signedUntilMs: expiresAtMs });
  return importKey({ ...publicPart(current), d: current.d });
}

/** Returns the id of the key that signs from now on. */
export async function rotate(change: Change): Promise<string> {
  const { transaction, nowMs: sinceMs } = change;
  let keys = await readSigningKeys(transaction);
  if (keys.length >= MAX_SIGNING_KEYS) {
    await dropSpentKeys(change, sinceMs);
    keys = await readSigningKeys(transaction);
  }
  if (keys.length >= MAX_SIGNING_KEYS)
    throw overLimit(
      `${MAX_SIGNING_KEYS} keys are published; wait until what the old ones signed has expired`,
    );
  const [current, next] = keys as [SigningKey, SigningKey];
  await saveSigningKey(transaction, { ...current, state: 'retired', d: '', sinceMs });
  await saveSigningKey(transaction, { ...next, state: 'current', sinceMs });
  await addKey(change, 'next');
  return next.id;
}

export async function rotateIfDue(change: Change, periodMs: number): Promise<string | undefined> {
  const keys = await readSigningKeys(change.transaction);
  const ageMs = change.nowMs - keys[0]!.sinceMs;
  // One from the future was made under a wrong clock, and its true age is unknown.
  const isDue = ageMs >= periodMs || ageMs < -CLOCK_SKEW_MS;
  return isDue && keys.length < MAX_SIGNING_KEYS ? rotate(change) : undefined;
}

export async function dropSpentKeys({ transaction, head }: Change, nowMs: number): Promise<void> {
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
  { transaction, head, nowMs }: Change,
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
