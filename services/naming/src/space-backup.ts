// The naming service's rows of one space, which that space's backup takes along. Names keep their
// ids, since the other services know an agent's mail, state and tasks by those.
import type { KnownSpace } from '@entente/contracts';
import { hasSchema, withSchema, type StoreLocation } from '@entente/store';
import { endSpace } from './operations/end.js';
import type { HolderRecord } from './rules/names.js';
import { insertApiKey, readApiKeysOfSpace, type ApiKeyRecord } from './sql/api-keys.js';
import { readKeysOfSpace, useKey, type BoundKey } from './sql/bound-keys.js';
import { forgetEvents, lockHead, saveHead } from './sql/head.js';
import { findOfSpace, saveHolder } from './sql/holders.js';
import { insertJoinToken, readJoinTokensOfSpace, type JoinToken } from './sql/join-tokens.js';
import { NAMING_MIGRATIONS, NAMING_SCHEMA } from './sql/migrations.js';
import { insertSpace, readSpaces } from './sql/spaces.js';
import type { NamingCommit } from './store.js';

const SCHEMA = { name: NAMING_SCHEMA, migrations: NAMING_MIGRATIONS };

/** Backups hold it as JSON, so a later version must still read this one. */
export interface SavedNames {
  cursor: number;
  holders: HolderRecord[];
  keys: BoundKey[];
  joinTokens: JoinToken[];
  apiKeys: ApiKeyRecord[];
}

/** Gives nothing if the platform has never been secure. */
export async function saveNames(
  store: StoreLocation,
  spaceId: string,
): Promise<SavedNames | undefined> {
  if (!(await hasSchema(store, NAMING_SCHEMA))) return undefined;
  return withSchema(store, SCHEMA, async (transaction) => ({
    cursor: (await lockHead(transaction)).cursor,
    holders: await findOfSpace(transaction, spaceId),
    keys: await readKeysOfSpace(transaction, spaceId),
    joinTokens: await readJoinTokensOfSpace(transaction, spaceId),
    apiKeys: await readApiKeysOfSpace(transaction, spaceId),
  }));
}

/** @param isCopy A copy has the names and their principals, but nothing that proves who one is. */
export function loadNames(
  store: StoreLocation,
  saved: SavedNames,
  space: KnownSpace,
  isCopy: boolean,
): Promise<void> {
  return withSchema(store, SCHEMA, async (transaction) => {
    const head = await lockHead(transaction);
    const commit = { transaction, head, nowMs: Date.now() };
    // One that was deleted a moment ago, or whose restore was cut short.
    for (const { id, name } of await readSpaces(transaction))
      if (name === space.name) await endSpace(commit, { maxNameEvents: Infinity }, id);
    // It is from another platform, and later holders of its names need higher serial numbers.
    if (saved.cursor > head.cursor) await forgetEvents(transaction, (head.cursor = saved.cursor));
    await insertSpace(transaction, space, head.cursor);
    for (const holder of saved.holders)
      if (holder.name || !isCopy) await saveHolder(transaction, { ...holder, space });
    if (!isCopy) await loadCredentials(commit, saved, space);
    await saveHead(transaction, head);
  });
}

async function loadCredentials(
  { transaction, head }: NamingCommit,
  { keys, joinTokens, apiKeys }: SavedNames,
  space: KnownSpace,
): Promise<void> {
  for (const key of keys) await useKey(transaction, { id: key.holderId, space }, key, key.usedAtMs);
  for (const token of joinTokens) await insertJoinToken(transaction, { ...token, space });
  for (const key of apiKeys)
    await insertApiKey(transaction, {
      ...key,
      holder: { ...key.holder, space },
      serial: ++head.trustRevision,
    });
}
