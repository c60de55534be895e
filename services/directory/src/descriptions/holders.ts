import { denied, isAnonymousName, nameKey, shown, undefinedOn } from '@entente/contracts';
import type { Caller } from '@entente/contracts';
import type { DirectoryCommit } from './commit.js';
import type { DescriptionsDeps } from './deps.js';
import { described, newEntry, type Entry } from './rules/entry.js';

type Deps = Pick<DescriptionsDeps, 'naming' | 'stopping' | 'transport'>;

/** The empty entry that the name's present holder would have. It has no owner if nobody has proved it. */
export async function blankFor(deps: Deps, name: string, caller?: Caller): Promise<Entry> {
  const { naming, transport, stopping: signal } = deps;
  if (!naming) return newEntry(name);
  if (isAnonymousName(name)) {
    const id = (await transport.listAgents({ names: [name] }, { signal })).agents[0]?.ownerId;
    const trustLevel = caller && caller.id === id ? caller.trustLevel : undefined;
    return newEntry(name, id ? { id, serial: 0, trustLevel } : undefined);
  }
  const found = await naming
    .getName({ name }, { signal })
    .catch(undefinedOn('NOT_FOUND', 'INVALID_ARGUMENT'));
  if (!found) return newEntry(name);
  const { id, serial, trustLevel, publicKeys } = found.name!;
  const entry = newEntry(found.name!.name, { id, serial, trustLevel });
  return described(entry, { verified: true, publicKey: publicKeys.at(-1) ?? '' });
}

/**
 * The entry that the holder of `blank` is to build on: its own, or the blank. One from open mode is
 * taken over, but a former holder's or a legacy agent's is not.
 */
export async function entryFor(commit: DirectoryCommit, blank: Entry): Promise<Entry> {
  const { name, verified, publicKey } = blank.description;
  const entry = await commit.entry(nameKey(name));
  const { owner } = blank;
  if (!entry || !owner) return entry ?? blank;
  if (entry.owner && entry.owner.serial > owner.serial)
    throw denied(`the name ${shown(name)} has changed hands`);
  if (entry.owner ? entry.owner.id !== owner.id : entry.description.dialect) return blank;
  const trustLevel = owner.trustLevel ?? entry.owner?.trustLevel;
  return described(
    { ...entry, owner: { ...owner, trustLevel } },
    verified ? { verified, publicKey } : {},
  );
}

/** Stores what was built on `entryFor`'s answer, in place of any former holder's entry. */
export async function putAsHolder(
  commit: DirectoryCommit,
  entry: Entry,
  isNews = false,
): Promise<Entry> {
  const key = nameKey(entry.description.name);
  if (entry.revision === 0) await commit.remove(key);
  return commit.put(key, entry, isNews);
}
