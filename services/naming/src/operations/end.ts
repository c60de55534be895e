import { holderKey } from '@entente/contracts';
import { CLOCK_SKEW_MS, type HolderRecord } from '../rules/names.js';
import type { NamingSettings } from '../settings.js';
import { insertEnded } from '../sql/ended.js';
import { deleteHolders, findBasedOn, findOfSpace } from '../sql/holders.js';
import { deleteSpace, keyIn } from '../sql/spaces.js';
import { publish, type NamingCommit } from '../store.js';

/** Ends these names and logins, and the names that are based on them. Returns the names. */
export async function endHolders(
  commit: NamingCommit,
  settings: Pick<NamingSettings, 'maxNameEvents'>,
  holders: HolderRecord[],
  kind: 'NAME_EVENT_KIND_RELEASED' | 'NAME_EVENT_KIND_REVOKED',
): Promise<string[]> {
  const { transaction, head } = commit;
  const names: string[] = [];
  for (let level = holders; level.length > 0;) {
    const named = level.filter(({ name }) => name);
    await deleteHolders(transaction, level);
    await markEnded(commit, level);
    await publish(commit, settings, kind, named);
    for (const { name, space } of level) if (!space) head[name ? 'names' : 'logins']--;
    for (const { name } of named) names.push(name);
    level = await findBasedOn(transaction, level);
  }
  return names;
}

/** Ends all that is a space's. */
export async function endSpace(
  commit: NamingCommit,
  settings: Pick<NamingSettings, 'maxNameEvents'>,
  id: string,
): Promise<void> {
  const holders = await findOfSpace(commit.transaction, id);
  await endHolders(commit, settings, holders, 'NAME_EVENT_KIND_REVOKED');
  await deleteSpace(commit.transaction, id);
}

/** Tells those who check tokens offline, unless every token that mentions it has expired. */
export async function markEnded(
  { transaction, head, nowMs }: NamingCommit,
  items: Pick<HolderRecord, 'id' | 'space' | 'principal' | 'mentionedUntilMs'>[],
): Promise<void> {
  const rows = items
    .map(({ id, space, principal, mentionedUntilMs }) => ({
      id: holderKey({ id, space }),
      principal: keyIn(space, principal),
      forgetAtMs: mentionedUntilMs + CLOCK_SKEW_MS,
    }))
    .filter(({ forgetAtMs }) => forgetAtMs > nowMs);
  await insertEnded(
    transaction,
    rows.map((row) => ({ ...row, revision: ++head.trustRevision })),
  );
}
