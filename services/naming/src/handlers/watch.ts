import { checkAmount, onAbort, StatusError, Wakeup, type NamingHandlers } from '@entente/contracts';
import type { NamingDeps } from '../deps.js';
import { readJwks } from '../operations/signing.js';
import { readEnded } from '../sql/ended.js';
import { readEvents } from '../sql/events.js';
import { readHead } from '../sql/head.js';

const PAGE_SIZE = 1000;

export function watchHandlers(deps: NamingDeps): Pick<NamingHandlers, 'watchNames' | 'watchTrust'> {
  const { store } = deps;
  return {
    async *watchNames({ cursor }, { signal }) {
      checkAmount('the cursor', cursor);
      if (cursor > (await readHead(store)).cursor)
        throw outOfRange(cursor, 'is ahead of the last change');
      for await (const readAgain of changes(deps, signal)) {
        if (cursor >= (await readHead(store)).cursor) continue;
        const events = await readEvents(store, cursor, PAGE_SIZE);
        if (events[0]?.cursor !== cursor + 1) throw outOfRange(cursor, 'is too old');
        if (events.length === PAGE_SIZE) readAgain();
        cursor = events.at(-1)!.cursor;
        yield { events };
      }
    },

    async *watchTrust(_, { signal }) {
      let revision = 0;
      let jwksSent = '';
      let isCurrent = false;
      for await (const readAgain of changes(deps, signal)) {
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

/** Yields at once, and whenever there may be news. What it yields asks for another turn. */
async function* changes(
  { store, stopping }: NamingDeps,
  signal: AbortSignal,
): AsyncGenerator<() => void> {
  const wakeup = new Wakeup();
  const cleanUps = [
    store.watch(wakeup),
    onAbort(signal, wakeup.notify),
    onAbort(stopping, wakeup.notify),
  ];
  try {
    while (!signal.aborted) {
      if (stopping.aborted)
        throw new StatusError('UNAVAILABLE', 'this naming replica is stopping; watch again');
      yield wakeup.notify;
      await wakeup.wait();
    }
  } finally {
    for (const cleanUp of cleanUps) cleanUp();
  }
}

function outOfRange(cursor: number, problem: string): StatusError {
  return new StatusError(
    'OUT_OF_RANGE',
    `the cursor ${cursor} ${problem}; list the names, and watch from that list's cursor`,
  );
}
