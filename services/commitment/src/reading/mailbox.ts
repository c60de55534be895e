import { COMMITMENT_MAILBOX, hasCode, messageOf, type Subscription } from '@entente/contracts';
import type { CommitmentDeps } from '../deps.js';
import { interestKey, interestOf, type Interest } from '../rules/entry.js';
import { countByInterest, readInterested } from '../sql/entries.js';
import { readHead } from '../sql/head.js';

type Deps = Pick<
  CommitmentDeps,
  'database' | 'log' | 'rules' | 'stopping' | 'transport' | 'writer'
>;

const RULE = 'rule ';
const INTEREST_PATTERNS: Record<Interest, string> = {
  all: '(* . *)',
  conversations: '(* &key :conversation-id *)',
};
const INTERESTS_AT_ONCE = 200;

export function inboxOf(partition: number): { agent: string; inbox: string } {
  return { agent: COMMITMENT_MAILBOX, inbox: `traffic-${partition}` };
}

function copies(id: string, pattern: string, partition = 0, partitionCount = 0): Subscription {
  // A debtor whose answer is refused is not to blame.
  const scope = { allTraffic: true, refusedAnswers: true, partition, partitionCount };
  return { id, pattern, ownCopy: false, ...scope };
}

/**
 * Has the transport copy what the rules and the commitments need, which either store may have
 * forgotten. If it does so already, nothing is written.
 */
export async function openInbox(deps: Deps, partition: number, signal: AbortSignal): Promise<void> {
  const { transport, rules, database } = deps;
  const { partitions } = await readHead(database);
  const inbox = inboxOf(partition);
  await transport.createInbox(inbox, { signal });
  const subscriptions = rules.patterns.map((pattern) =>
    copies(RULE + pattern, pattern, partition, partitions.length),
  );
  const { ids: current } = await transport.subscribe({ ...inbox, subscriptions }, { signal });
  const listed = await transport.listSubscriptions(inbox, { signal });
  await askForRefusedAnswers(deps, partition, listed.subscriptions);
  const held = new Set(listed.subscriptions.map(({ id }) => id));
  const ids = [...held].filter((id) => id.startsWith(RULE) && !current.includes(id));
  if (ids.length > 0) await transport.unsubscribe({ ...inbox, ids }, { signal });
  for (const { commitment } of await readInterested(database, partition)) {
    const { debtor } = commitment;
    const interest = interestOf(commitment)!;
    if (
      held.has(interestKey(interest, partition, debtor)) ||
      held.has(interestKey('all', partition, debtor))
    )
      continue;
    await addInterest(deps, interest, partition, debtor).catch((error: unknown) => {
      // It must not hold up the judging of all the others.
      if (!hasCode(error, 'RESOURCE_EXHAUSTED')) throw error;
      deps.log.warn({ debtor, cause: messageOf(error) }, "cannot follow a debtor's messages");
    });
  }
}

/**
 * Has a debtor's messages copied to one partition, whoever else they involve. Call it under the
 * lock, so that `dropIdleInterests` cannot undo it before the commitment is stored.
 */
export async function addInterest(
  { transport }: Deps,
  interest: Interest,
  partition: number,
  debtor: string,
): Promise<void> {
  const id = interestKey(interest, partition, debtor);
  const subscriptions = [{ ...copies(id, INTEREST_PATTERNS[interest]), party: debtor }];
  await transport.subscribe({ ...inboxOf(partition), subscriptions }, underLock());
}

export async function dropIdleInterests(deps: Deps, partition: number): Promise<void> {
  const { transport, database, writer, stopping: signal } = deps;
  const inbox = inboxOf(partition);
  const idle: string[] = [];
  const { subscriptions } = await transport.listSubscriptions(inbox, { signal });
  await askForRefusedAnswers(deps, partition, subscriptions);
  for (const { id, party } of subscriptions) {
    if (party && idle.length < INTERESTS_AT_ONCE && !(await isNeeded(database, id))) idle.push(id);
  }
  if (idle.length === 0) return;
  await writer.run(async ({ transaction, hasChanges }) => {
    // What this transaction has made is not in the table yet.
    if (hasChanges) return;
    const ids: string[] = [];
    for (const id of idle) if (!(await isNeeded(transaction, id))) ids.push(id);
    await transport.unsubscribe({ ...inbox, ids }, underLock());
  });
}

/** Brings up to date the subscriptions that a transport of the last release has stored. */
async function askForRefusedAnswers(
  { transport, stopping: signal }: Deps,
  partition: number,
  held: readonly Subscription[],
): Promise<void> {
  const subscriptions = held
    .filter(({ refusedAnswers }) => !refusedAnswers)
    .map((one) => ({ ...one, refusedAnswers: true }));
  if (subscriptions.length > 0)
    await transport.subscribe({ ...inboxOf(partition), subscriptions }, { signal });
}

/** A commitment that wants all of its debtor's messages may come to want only its conversations. */
async function isNeeded(
  database: Parameters<typeof countByInterest>[0],
  id: string,
): Promise<boolean> {
  for (const key of new Set([id, id.replace(/^all /, 'conversations ')]))
    if ((await countByInterest(database, key, 1)) > 0) return true;
  return false;
}

/** PostgreSQL ends a transaction that idles for three seconds. */
function underLock(): { signal: AbortSignal } {
  return { signal: AbortSignal.timeout(2000) };
}
