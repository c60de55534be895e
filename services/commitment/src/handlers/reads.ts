import { setImmediate as afterPendingInput } from 'node:timers/promises';
import { checkName, isAnonymousName } from '@entente/contracts';
import type { CommitmentHandlers, ListCommitmentsResponse } from '@entente/contracts';
import { numberedPage } from '@entente/runtime';
import type { CommitmentDeps } from '../deps.js';
import type { Commitment } from '../model/index.js';
import { awaitTraffic } from '../reading/catch-up.js';
import { Access } from '../rules/access.js';
import { EVERY_PARTITION } from '../rules/entry.js';
import { filterOf, passes, type Filter } from '../rules/filter.js';
import { commitmentToWire, stepToWire } from '../rules/wire.js';
import { stateBefore, type StoredChange } from '../sql/changes.js';
import { readHead } from '../sql/head.js';
import { listRange, readNextSerial } from '../sql/list.js';
import { readTally } from '../sql/records.js';
import { readEntry } from './edit.js';

type ReadHandlers = Pick<
  CommitmentHandlers,
  'getCommitment' | 'listCommitments' | 'watchCommitments' | 'getDebtorRecord'
>;

const CATCH_UP_MS = 1000;
const ROWS_AT_ONCE = 1000;
const MAX_PAGE_LENGTH = 1024 * 1024;
/** SQLite holds up the whole process while it looks, so it looks through this many at a time. */
const SERIALS_AT_ONCE = 20_000;

export function readHandlers(deps: CommitmentDeps): ReadHandlers {
  const { database, feed } = deps;
  /** A read shows what its caller has just sent, unless that would keep it waiting. */
  const catchUp = (): Promise<unknown> =>
    awaitTraffic(deps, EVERY_PARTITION, CATCH_UP_MS).catch(() => {});

  return {
    async getCommitment({ id }, context) {
      await catchUp();
      const { commitment, history } = await readEntry(deps, new Access(context), id);
      return { commitment: commitmentToWire(commitment), history: history.map(stepToWire) };
    },

    async listCommitments({ filter: given, pageSize, pageToken, newestFirst }, context) {
      const ownIds = (await deps.ownNames(context)).map(({ id }) => id);
      const filter = filterOf(given, new Access(context).visibleIds?.concat(ownIds));
      const isRestricted = filter.visibleIds !== undefined;
      const { after, size } = numberedPage({ pageSize, pageToken });
      if (pageToken === '') await catchUp();
      const { cursor } = await readHead(database);
      const passed = pageToken === '' && newestFirst ? Number.MAX_SAFE_INTEGER : after;
      const page = { passed, step: newestFirst ? -1 : 1, size } as const;
      const listed = await listPage(deps, filter, page, context.signal);
      return {
        ...listed,
        cursor,
        isRestricted,
        defaultDeadlineMs: deps.settings.commitmentTimeout,
      };
    },

    async *watchCommitments(request, context) {
      const filter = filterOf(request.filter, new Access(context).visibleIds);
      let told = await feed.startOf(request.cursor);
      yield { commitments: [], cursor: told };
      for await (const rows of feed.follow(told, context.signal))
        for (const { changes, lastCursor } of rows) {
          const seen = changes.filter((change) => concerns(change, filter));
          // A quiet watch hears of the cursor now and then, or it could never resume.
          if (seen.length === 0 && lastCursor - told < SERIALS_AT_ONCE) continue;
          yield { commitments: seen.map(([after]) => commitmentToWire(after)), cursor: lastCursor };
          told = lastCursor;
        }
    },

    async getDebtorRecord({ debtor }, context) {
      const access = new Access(context);
      checkName('the debtor', debtor);
      const id = access.isAdmin ? await deps.idOf(debtor) : access.ownId('read', debtor);
      await catchUp();
      const isWholeName = !deps.isSecure || (access.isAdmin && isAnonymousName(debtor));
      const tally = await readTally(database, debtor, isWholeName ? undefined : (id ?? ''));
      const { kept, failed, late, broken, cancelled, fulfilMs, maxFulfilMs } = tally;
      const meanFulfilMs = kept && fulfilMs / kept;
      return { kept, failed, late, broken, cancelled, meanFulfilMs, maxFulfilMs };
    },
  };
}

function concerns(change: StoredChange, filter: Filter): boolean {
  if (passes(change[0], filter)) return true;
  const before = stateBefore(change);
  return before !== undefined && passes(before, filter);
}

/** `passed` is the last serial number that earlier pages have dealt with. */
async function listPage(
  { database }: CommitmentDeps,
  filter: Filter,
  { passed, step, size }: { passed: number; step: 1 | -1; size: number },
  signal: AbortSignal,
): Promise<Pick<ListCommitmentsResponse, 'commitments' | 'nextPageToken'>> {
  const commitments: ListCommitmentsResponse['commitments'] = [];
  let length = 0;
  for (let next; (next = await readNextSerial(database, passed, step)) !== undefined;) {
    const until = next + step * SERIALS_AT_ONCE;
    const rows = await listRange(database, filter, [next, until], ROWS_AT_ONCE + 1);
    for (const { body } of rows) {
      const commitment = JSON.parse(body) as Commitment;
      if (!passes(commitment, filter)) continue;
      if (commitments.length === size || length > MAX_PAGE_LENGTH)
        return { commitments, nextPageToken: String(commitment.serial - step) };
      commitments.push(commitmentToWire(commitment));
      length += body.length;
    }
    passed = rows.length > ROWS_AT_ONCE ? rows.at(-1)!.serial : until;
    await afterPendingInput();
    signal.throwIfAborted();
  }
  return { commitments, nextPageToken: '' };
}
