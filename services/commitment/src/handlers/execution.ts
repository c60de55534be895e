import {
  checkAmount,
  checkName,
  denied,
  failedPrecondition,
  invalid,
  nameKey,
  onAbort,
  StatusError,
  undefinedOn,
  Wakeup,
  type CommitmentHandlers,
} from '@entente/contracts';
import { realClock } from '@entente/runtime';
import type { Draft } from '../commit/draft.js';
import type { CommitmentDeps } from '../deps.js';
import { execute, hasEnded, MASKS, meetsMask } from '../model/index.js';
import { Access } from '../rules/access.js';
import { reasonOf } from '../rules/checks.js';
import type { Entry } from '../rules/entry.js';
import { commitmentToWire } from '../rules/wire.js';
import { readExecutable, readMarked, readNextLeaseEnd, type Executor } from '../sql/entries.js';
import { readHead } from '../sql/head.js';
import { editInTurn, loadEntry } from './edit.js';

type ExecutionHandlers = Pick<
  CommitmentHandlers,
  'pullExecutable' | 'beginExecution' | 'renewExecution' | 'finishExecution'
>;

const DEFAULT_LEASE_MS = 10_000;
const MAX_LEASE_MS = 3_600_000;
const MAX_WAIT_MS = 60_000;
const MAX_OFFERED = 100;
const MAX_ACTIONS = 1000;
const UNMARKED_AT_ONCE = 1000;

export function executionHandlers(deps: CommitmentDeps): ExecutionHandlers {
  return {
    async pullExecutable({ agent, actions, waitMs }, context) {
      const debtorId = new Access(context, agent).ownId('manage');
      checkAmount('wait_ms', waitMs, { max: MAX_WAIT_MS });
      if (actions.length > MAX_ACTIONS)
        throw invalid(`at most ${MAX_ACTIONS} actions may be named`);
      const found = await pull(deps, { debtor: agent, debtorId, actions }, waitMs, context.signal);
      return { commitments: found.map(({ commitment }) => commitmentToWire(commitment)) };
    },

    async beginExecution({ agent, id, leaseId, leaseMs }, context) {
      const access = new Access(context, agent);
      checkName('the lease id', leaseId);
      const durationMs =
        checkAmount('lease_ms', leaseMs, { max: MAX_LEASE_MS }) || DEFAULT_LEASE_MS;
      return deps.writer.run(async (draft) => {
        const entry = checkDebtor(access, await loadEntry(draft, access, id));
        draft.catchUp(entry);
        const { commitment } = entry;
        if (!meetsMask(commitment, MASKS.executable))
          throw failedPrecondition(`commitment ${id} is not executable: it is ${commitment.state}`);
        const last = entry.lease?.isFinished ? undefined : entry.lease;
        const isRetry = last?.id === leaseId;
        if (last && !isRetry && last.untilMs > draft.realMs)
          throw failedPrecondition(`commitment ${id} is being executed under another lease`);
        // Its holder may still be at work, and only have been unable to renew it.
        if (last && !isRetry && draft.nowMs < draft.failedAtMs + DEFAULT_LEASE_MS)
          throw new StatusError('UNAVAILABLE', 'the store has only just come back; try again');
        const attempt = (last?.attempt ?? 0) + (isRetry ? 0 : 1);
        entry.lease = { id: leaseId, durationMs, untilMs: draft.realMs + durationMs, attempt };
        draft.touch(entry);
        if (!isRetry) await takeTurn(draft, entry);
        return { commitment: commitmentToWire(entry.commitment), attempt };
      });
    },

    async renewExecution({ agent, id, leaseId }, context) {
      const access = new Access(context, agent);
      return deps.writer.run(async (draft) => {
        const entry = checkDebtor(access, await loadEntry(draft, access, id));
        const { commitment, lease } = entry;
        if (hasEnded(commitment))
          throw new StatusError('ABORTED', `commitment ${id} is ${commitment.state}`);
        if (lease?.id !== leaseId || lease.isFinished) throw leaseLost(id);
        lease.untilMs = draft.realMs + lease.durationMs;
        draft.touch(entry);
        return {};
      });
    },

    async finishExecution({ agent, id, leaseId, status, raised, reason }, context) {
      const access = new Access(context, agent);
      return editInTurn(deps, access, id, (draft, entry) => {
        const { commitment, lease } = checkDebtor(access, entry);
        if (lease?.id !== leaseId) throw leaseLost(id);
        if (!lease.isFinished) {
          lease.isFinished = true;
          draft.touch(entry);
          const change = execute(
            commitment,
            raised ? 'raised' : status,
            draft.nowMs,
            reasonOf(reason),
          );
          draft.apply(entry, change, { agent: access.name });
        }
        return { commitment: commitmentToWire(entry.commitment) };
      });
    },
  };
}

function checkDebtor(access: Access, entry: Entry): Entry {
  if (access.isDebtor(entry.commitment)) return entry;
  throw denied('only the debtor may execute a commitment');
}

function leaseLost(id: number): StatusError {
  return new StatusError('ABORTED', `the lease on commitment ${id} is not, or no longer, this one`);
}

/** Marks it. If it was marked, every one has had its turn, and the next round begins. */
async function takeTurn(draft: Draft, entry: Entry): Promise<void> {
  const { debtor, debtorId, marked } = entry.commitment;
  if (!marked) return draft.replace(entry, { ...entry.commitment, marked: true });
  const stored = await readMarked(
    draft.transaction,
    { debtor, debtorId, actions: [] },
    UNMARKED_AT_ONCE,
  );
  for (const other of draft.admit(stored))
    if (other !== entry) draft.replace(other, { ...other.commitment, marked: false });
}

async function pull(
  deps: CommitmentDeps,
  executor: Executor,
  waitMs: number,
  signal: AbortSignal,
): Promise<Entry[]> {
  const { database, feed, stopping, stoppingError } = deps;
  const clock = realClock(deps.clock);
  const endMs = clock.now() + waitMs;
  const wakeup = new Wakeup();
  // By a timer too, since the clock may go back meanwhile.
  let isOver = false;
  const cleanUps = [
    clock.after(waitMs, () => {
      isOver = true;
      wakeup.notify();
    }),
    feed.listen(wakeup.notify),
    onAbort(signal, wakeup.notify),
    onAbort(stopping, wakeup.notify),
  ];
  /** Until the time comes, or a change leaves this debtor something to execute. */
  const awaitWork = async (cursor: number, untilMs: number): Promise<void> => {
    while (clock.now() < untilMs && !isOver && !signal.aborted) {
      if (stopping.aborted) throw stoppingError();
      const pages = cursor < feed.cursor ? await feed.after(cursor) : [];
      if (pages.some(({ busyDebtors }) => busyDebtors.has(nameKey(executor.debtor)))) return;
      cursor = pages.at(-1)?.lastCursor ?? cursor;
      if (pages.length > 0) continue;
      const cancel = clock.after(Math.max(0, untilMs - clock.now()), wakeup.notify);
      await wakeup.wait();
      cancel();
    }
  };
  try {
    for (;;) {
      const { cursor } = await readHead(database);
      const found = await readExecutable(database, executor, clock.now(), MAX_OFFERED);
      if (found.length > 0 || clock.now() >= endMs || isOver || signal.aborted) return found;
      const untilMs = Math.min(endMs, await readNextLeaseEnd(database, executor));
      await awaitWork(cursor, untilMs).catch(undefinedOn('OUT_OF_RANGE'));
    }
  } finally {
    for (const cleanUp of cleanUps) cleanUp();
  }
}
