import { setImmediate as afterPendingInput } from 'node:timers/promises';
import {
  checkAmount,
  checkName,
  invalid,
  isAnonymousName,
  onAbort,
  shown,
  StatusError,
  Wakeup,
  type CommitmentHandlers,
  type ListCommitmentsResponse,
} from '@entente/contracts';
import { stoppingError } from '../commit/writer.js';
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
const MAX_PAGE_SIZE = 1000;
const MAX_PAGE_LENGTH = 1024 * 1024;
/** SQLite holds up the whole process while it looks, so it looks through this many at a time. */
const SERIALS_AT_ONCE = 20_000;

export function readHandlers(deps: CommitmentDeps): ReadHandlers {
  const { database, feed, stopping } = deps;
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
      const filter = filterOf(given, new Access(context).visibleIds);
      if (!/^\d{0,15}$/.test(pageToken))
        throw invalid(`the page token ${shown(pageToken)} is not one of ours`);
      if (pageToken === '') await catchUp();
      const { cursor } = await readHead(database);
      const size = Math.min(pageSize || MAX_PAGE_SIZE, MAX_PAGE_SIZE);
      const passed = Number(pageToken || (newestFirst ? Number.MAX_SAFE_INTEGER : 0));
      const page = { passed, step: newestFirst ? -1 : 1, size } as const;
      return { ...(await listPage(deps, filter, page, context.signal)), cursor };
    },

    async *watchCommitments(request, context) {
      const { signal } = context;
      const filter = filterOf(request.filter, new Access(context).visibleIds);
      const latest = (await readHead(database)).cursor;
      let cursor = checkAmount('cursor', request.cursor ?? latest);
      if (cursor > latest)
        throw new StatusError(
          'OUT_OF_RANGE',
          `the cursor ${cursor} is past the last change, ${latest}; list again`,
        );
      const wakeup = new Wakeup();
      const cleanUps = [
        feed.listen(wakeup.notify),
        onAbort(signal, wakeup.notify),
        onAbort(stopping, wakeup.notify),
      ];
      try {
        // A cursor that is too old is refused before the watch is said to have begun.
        await feed.after(cursor);
        yield { commitments: [], cursor };
        for (let told = cursor; !signal.aborted;) {
          if (stopping.aborted) throw stoppingError();
          const pages = await feed.after(cursor);
          if (pages.length === 0) await wakeup.wait();
          for (const { changes, lastCursor } of pages) {
            cursor = lastCursor;
            const seen = changes.filter((change) => concerns(change, filter));
            // A quiet watch hears of the cursor now and then, or it could never resume.
            if (seen.length === 0 && cursor - told < SERIALS_AT_ONCE) continue;
            yield { commitments: seen.map(([after]) => commitmentToWire(after)), cursor };
            told = cursor;
          }
        }
      } finally {
        for (const cleanUp of cleanUps) cleanUp();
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
): Promise<Omit<ListCommitmentsResponse, 'cursor'>> {
  const commitments: ListCommitmentsResponse['commitments'] = [];
  let length = 0;
  for (let next; (next = await readNextSerial(database, passed, step)) !== undefined;) {
    const until = next + step * SERIALS_AT_ONCE;
    const rows = await listRange(database, filter, [next, until], MAX_PAGE_SIZE + 1);
    for (const { body } of rows) {
      const commitment = JSON.parse(body) as Commitment;
      if (!passes(commitment, filter)) continue;
      if (commitments.length === size || length > MAX_PAGE_LENGTH)
        return { commitments, nextPageToken: String(commitment.serial - step) };
      commitments.push(commitmentToWire(commitment));
      length += body.length;
    }
    passed = rows.length > MAX_PAGE_SIZE ? rows.at(-1)!.serial : until;
    await afterPendingInput();
    signal.throwIfAborted();
  }
  return { commitments, nextPageToken: '' };
}
