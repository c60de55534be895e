import {
  denied,
  isAnonymousName,
  isTransient,
  nameKey,
  shown,
  undefinedOn,
} from '@entente/contracts';
import type { CallContext, Name } from '@entente/contracts';
import { readCredential } from '@entente/identity';
import type { DirectoryCommit } from './commit.js';
import type { DescriptionsDeps } from './deps.js';
import { described, newEntry, type Entry } from './rules/entry.js';

type Deps = Pick<DescriptionsDeps, 'naming' | 'stopping' | 'transport'>;
type Call = Partial<Pick<CallContext, 'caller' | 'remote'>>;
type Held = Pick<Name, 'name' | 'id' | 'serial' | 'trustLevel' | 'publicKeys'>;

/** The empty entry that the name's present holder would have. It has no owner if nobody has proved it. */
export async function blankFor(deps: Deps, name: string, call: Call = {}): Promise<Entry> {
  const { caller } = call;
  const { naming, transport, stopping: signal } = deps;
  if (!naming) return newEntry(name);
  if (isAnonymousName(name)) {
    const id = (await transport.listAgents({ names: [name] }, { signal })).agents[0]?.ownerId;
    const trustLevel = caller && caller.id === id ? caller.trustLevel : undefined;
    return newEntry(name, id ? { id, serial: 0, trustLevel } : undefined);
  }
  const held = await naming
    .getName({ name }, { signal })
    .then(
      (found): Held => found.name!,
      (error: unknown) => heldByCaller(name, call, error),
    )
    .catch(undefinedOn('NOT_FOUND', 'INVALID_ARGUMENT'));
  if (!held) return newEntry(name);
  const { id, serial, trustLevel, publicKeys } = held;
  const entry = newEntry(held.name, { id, serial, trustLevel });
  return described(entry, { verified: true, publicKey: publicKeys.at(-1) ?? '' });
}

/**
 * While the naming service is away, an agent's credential will do for its own name. Otherwise that
 * service is asked, as it knows of a revocation before the guard does.
 */
function heldByCaller(name: string, { caller, remote }: Call, failure: unknown): Held {
  if (!isTransient(failure) || !caller || nameKey(caller.name) !== nameKey(name)) throw failure;
  // The guard has checked it. A caller with an API key has none.
  const key = remote?.credential && readCredential(remote.credential).publicKey;
  return { ...caller, publicKeys: key ? [JSON.stringify(key)] : [] };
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
