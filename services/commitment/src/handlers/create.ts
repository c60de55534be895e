import {
  checkName,
  denied,
  failedPrecondition,
  isAnonymousName,
  overLimit,
  partitionOfPair,
  shown,
  StatusError,
  type CommitmentHandlers,
} from '@entente/contracts';
import type { Draft } from '../commit/draft.js';
import type { CommitmentDeps } from '../deps.js';
import { create, follow, hasEnded, isRecurring, unchanged } from '../model/index.js';
import type { Commitment, Terms } from '../model/index.js';
import { addInterest } from '../reading/mailbox.js';
import { Access, isVisible, unknown } from '../rules/access.js';
import { checkRoom } from '../rules/checks.js';
import {
  EVERY_PARTITION,
  fingerprintOf,
  interestKey,
  interestOf,
  requestKeyOf,
  type Entry,
  type Interest,
} from '../rules/entry.js';
import { termsOf } from '../rules/terms.js';
import { commitmentToWire } from '../rules/wire.js';
import { countByInterest, readByRequest } from '../sql/entries.js';

/** All of these are read whenever their guard changes, or their debtor sends a message. */
const MAX_DEPENDANTS = 1000;
const MAX_OBSERVERS = 1000;

export function createHandlers(deps: CommitmentDeps): Pick<CommitmentHandlers, 'createCommitment'> {
  return {
    async createCommitment(request, context) {
      const access = new Access(context, request.agent);
      const debtorId = access.ownId('manage');
      const { agent, idempotencyKey } = request;
      if (idempotencyKey) checkName('the idempotency key', idempotencyKey);
      const requestKey = idempotencyKey ? requestKeyOf(agent, debtorId, idempotencyKey) : undefined;
      const [made] = requestKey ? await readByRequest(deps.database, requestKey) : [];
      if (made) return { commitment: commitmentToWire(made.commitment), created: true };
      const terms = termsOf(request, deps.clock.now());
      // A made-up name is whoever's has registered it.
      if (
        debtorId &&
        isAnonymousName(terms.debtor) &&
        ((await deps.idOf(terms.debtor)) ?? debtorId) !== debtorId
      )
        throw denied(`the agent ${shown(terms.debtor)} is not the caller's`);
      const creditorId = await deps.idOf(terms.creditor);
      if (debtorId) terms.debtorId = debtorId;
      if (creditorId) terms.creditorId = creditorId;
      const key = (terms.fingerprint = fingerprintOf(terms));
      return deps.writer.run(async (draft) => {
        await draft.loadKeys([key]);
        const equals = draft.under([key]);
        for (const entry of equals) draft.catchUp(entry);
        const equal = equals.find(({ commitment }) => isStill(commitment, terms));
        const entry = equal ?? (await add(deps, draft, terms, access.name));
        if (!equal) entry.requestKey = requestKey;
        return { commitment: commitmentToWire(entry.commitment), created: !equal };
      });
    },
  };
}

/** Whether one with the same fingerprint is outstanding, between the same holders of the names. */
function isStill(stored: Commitment, { debtorId, creditorId }: Terms): boolean {
  if (hasEnded(stored)) return false;
  if (debtorId === undefined) return true;
  return stored.debtorId === debtorId && (stored.creditorId ?? creditorId) === creditorId;
}

async function add(
  deps: CommitmentDeps,
  draft: Draft,
  terms: Terms,
  agent: string,
): Promise<Entry> {
  const { head, nowMs } = draft;
  checkRoom(head.bytes, deps.settings);
  const guards = await loadGuards(draft, terms);
  const home = partitionOfPair(terms.debtor, terms.creditor, head.partitions.length);
  const lane = guards.every((guard) => guard.lane === home) ? home : EVERY_PARTITION;
  const change = create(terms, head.nextSerial, nowMs, deps.settings.commitmentTimeout);
  const interest = interestOf(change.commitment);
  if (interest) await listenFor(deps, draft, interest, home, terms.debtor);
  head.nextSerial++;
  const entry = draft.add(change, home, lane, { agent });
  for (const guard of guards)
    draft.apply(entry, follow(entry.commitment, unchanged(guard.commitment), nowMs));
  draft.catchUp(entry, nowMs);
  return entry;
}

async function loadGuards(
  draft: Draft,
  { events = {}, debtorId, action }: Terms,
): Promise<Entry[]> {
  const guards = new Set<Entry>();
  for (const trigger of Object.values(events)) {
    if (!('serial' in trigger)) continue;
    const { serial } = trigger;
    await draft.load([serial]);
    const guard = draft.get(serial);
    if (!guard || !isVisible(guard.commitment, debtorId ? [debtorId] : undefined))
      throw unknown(serial);
    const { state } = guard.commitment;
    if (
      trigger.kind === 'guard' &&
      (state === 'fulfilled' || (action && state === 'ready-fulfilled'))
    )
      throw failedPrecondition(
        `commitment ${serial} is ${state}, so its action will not run again`,
      );
    if (trigger.kind === 'guard' && action && !guard.commitment.action)
      throw failedPrecondition(
        `commitment ${serial} has no action to wait for; wait for its outcome`,
      );
    if (!hasEnded(guard.commitment) && (guard.dependants?.length ?? 0) >= MAX_DEPENDANTS)
      throw overLimit(`a commitment may have ${MAX_DEPENDANTS} dependants`);
    if (trigger.kind === 'guard' && isRecurring(guard.commitment)) trigger.recurs = true;
    guards.add(guard);
  }
  return [...guards];
}

async function listenFor(
  deps: CommitmentDeps,
  { transaction }: Draft,
  interest: Interest,
  home: number,
  debtor: string,
): Promise<void> {
  const limit = interest === 'all' ? MAX_OBSERVERS : 1;
  const count = await countByInterest(transaction, interestKey(interest, home, debtor), limit);
  if (count >= MAX_OBSERVERS)
    throw overLimit(`a debtor may have ${MAX_OBSERVERS} commitments that wait for a pattern`);
  if (count > 0) return;
  await addInterest(deps, interest, home, debtor).catch((error: unknown) => {
    if (!(error instanceof StatusError) || error.code !== 'CANCELLED') throw error;
    throw new StatusError('UNAVAILABLE', 'the transport did not answer; try again');
  });
}
