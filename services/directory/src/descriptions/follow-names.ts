import { nameKey, type Name, type NameEvent, type Naming } from '@entente/contracts';
import { endsName, followNameEvents, type NameFollower } from '@entente/runtime';
import type { DirectoryCommit } from './commit.js';
import type { DescriptionsDeps } from './deps.js';
import { Filter } from './rules/filter.js';
import { termOf } from './rules/terms.js';
import { searchAll } from './search.js';
import { readHead } from './sql/head.js';

type Deps = Pick<DescriptionsDeps, 'log' | 'readLimits' | 'reader' | 'stopping' | 'writer'>;

/** Removes the entries of names that have ended, until the replica stops. */
export function followNames(deps: Deps, naming: Naming): Promise<void> {
  const follower: NameFollower = {
    cursor: async () => (await readHead(deps.reader)).namesCursor,
    apply: (events) => deps.writer.run([], (commit) => apply(commit, events)),
    startOver: (names, _, cursor) => startOver(deps, names, cursor),
  };
  return followNameEvents(naming, follower, deps.log, deps.stopping);
}

async function apply(commit: DirectoryCommit, events: readonly NameEvent[]): Promise<void> {
  for (const event of events) {
    commit.head.namesCursor = Math.max(commit.head.namesCursor, event.cursor);
    if (endsName(event)) await removeIfOwned(commit, event.name!.name, event.name!.id);
  }
}

async function removeIfOwned(
  commit: DirectoryCommit,
  name: string,
  ownerId: string,
): Promise<void> {
  if ((await commit.entry(nameKey(name)))?.owner?.id === ownerId)
    await commit.remove(nameKey(name));
}

async function startOver(deps: Deps, names: Name[], cursor: number): Promise<void> {
  const living = new Set(names.map(({ id }) => id));
  for await (const entries of searchAll(deps, new Filter().withTerm(termOf('verified', 'true'))))
    await deps.writer.run([], async (commit) => {
      for (const { owner, description } of entries)
        if (owner!.serial <= cursor && !living.has(owner!.id))
          await removeIfOwned(commit, description.name, owner!.id);
    });
  await deps.writer.run([], ({ head }) => void (head.namesCursor = cursor));
}
