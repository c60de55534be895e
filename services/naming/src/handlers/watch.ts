import type { NamingHandlers } from '@entente/contracts';
import type { NamingDeps } from '../deps.js';
import { readJwks } from '../operations/signing.js';
import { readEnded } from '../sql/ended.js';

const PAGE_SIZE = 1000;

export function watchHandlers({
  store,
}: Pick<NamingDeps, 'store'>): Pick<NamingHandlers, 'watchNames' | 'watchTrust'> {
  return {
    async *watchNames({ cursor }, { signal }) {
      for await (const events of store.feed.follow(await store.feed.startOf(cursor), signal))
        yield { events: [...events] };
    },

    async *watchTrust(_, { signal }) {
      let revision = 0;
      let jwksSent = '';
      let isCurrent = false;
      for await (const readAgain of store.feed.wakeUps(signal)) {
        const rows = await readEnded(store, revision, PAGE_SIZE);
        const jwks = await readJwks(store);
        if (isCurrent && rows.length === 0 && jwks === jwksSent) continue;
        if (rows.length === PAGE_SIZE) readAgain();
        else isCurrent = true;
        const ended = rows.map(({ id, forgetAtMs }) => ({ id, forgetAtMs }));
        yield { jwks: jwks === jwksSent ? '' : jwks, ended, isCurrent };
        jwksSent = jwks;
        revision = rows.at(-1)?.revision ?? revision;
      }
    },
  };
}
