import { denied, type NamingHandlers } from '@entente/contracts';
import type { NamingDeps } from '../deps.js';
import { endSpace } from '../operations/end.js';
import { insertSpace, readSpaces } from '../sql/spaces.js';

type Deps = Pick<NamingDeps, 'settings' | 'store'>;

export function spaceHandlers({ store, settings }: Deps): Pick<NamingHandlers, 'setSpaces'> {
  return {
    async setSpaces({ spaces, lastNumber }, { rights }) {
      if (!rights?.setSpaces) throw denied('only the service that keeps the spaces may do that');
      await store.write(async (commit) => {
        const { transaction } = commit;
        const known = await readSpaces(transaction);
        const [knownIds, listedIds] = [known, spaces].map(
          (all) => new Set(all.map(({ id }) => id)),
        );
        for (const space of spaces)
          if (!knownIds!.has(space.id)) await insertSpace(transaction, space);
        for (const { id, number } of known)
          if (!listedIds!.has(id) && number <= lastNumber) await endSpace(commit, settings, id);
      });
      return {};
    },
  };
}
