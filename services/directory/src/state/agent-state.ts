import { checkName, hashOf, overLimit, StatusError, unauthenticated } from '@entente/contracts';
import type { Clock, Logger, Quota, StorageShare, Store } from '@entente/runtime';
import type { Room, Transaction } from '@entente/store';
import type { History } from '../history.js';
import type { StateSettings } from './settings.js';
import { findAnswer, saveAnswer } from './sql/answers.js';
import { deleteNodes, saveProperties } from './sql/nodes.js';
import {
  adoptState,
  lastOwnerOf,
  lockHead,
  lockState,
  measureState,
  saveState,
  sizeOf,
  statesOf,
} from './sql/agent-states.js';
import type { StateOwner, AgentState } from './sql/agent-states.js';

export const ANSWER_KEPT_MS = 5 * 60_000;
/** A longer id is kept as its digest, so that a limit on their number is one on their size. */
const MAX_KEPT_ID_BYTES = 64;

export interface StateContext {
  database: Store;
  settings: StateSettings;
  clock: Clock;
  log: Logger;
  stopping: AbortSignal;
  /** Of the answers that are kept for repeated requests. */
  answers: Quota;
  /** Of all agents' state. */
  totalBytes: Quota;
  /** Absent in `default`, which has no quotas. */
  share?: StorageShare | undefined;
  room: () => Room;
  history: History;
}

/** A transaction that has one state locked. What is changed in `state` is saved with it. */
export interface StateCommit {
  transaction: Transaction;
  state: AgentState;
  settings: StateSettings;
}

/** The id of the owner's state, if it has one. */
export async function findStateId(
  { database }: StateContext,
  owner: StateOwner,
): Promise<string | undefined> {
  if (!owner.id) return (await lastOwnerOf(database, owner.agent))?.stateId;
  const states = await statesOf(database, owner);
  const own = states.find((state) => state.owner === owner.id);
  if (own || states.length === 0) return own?.id;
  return database.transaction(async (transaction) => {
    // Until then, an earlier holder may turn out to have inherited it.
    if ((await lockHead(transaction)) < owner.serial)
      throw new StatusError('UNAVAILABLE', 'the directory has yet to hear of this name; try again');
    await adoptState(transaction, owner);
    return (await statesOf(transaction, owner)).find((state) => state.owner === owner.id)?.id;
  });
}

/** @param request With an id, a repeat gets the first answer. The kind keeps calls' ids apart. */
export async function changeState<Answer extends object>(
  context: StateContext,
  owner: StateOwner,
  request: { kind: string; id: string } | undefined,
  work: (change: StateCommit) => Promise<Answer>,
): Promise<Answer> {
  const { database, settings, clock, answers, history } = context;
  if (request?.id) checkName('the request id', request.id);
  const key = request?.id ? `${request.kind} ${shortId(request.id)}` : undefined;
  if (owner.id) await findStateId(context, owner);
  const outcome = await database.transaction(async (transaction) => {
    if (history.isInDoubt()) await history.lockHead(transaction);
    // A transaction that throws costs its PostgreSQL connection, and a failed comparison is routine.
    await transaction.script('SAVEPOINT attempt');
    try {
      const last = owner.id ? undefined : await lastOwnerOf(transaction, owner.agent);
      const state = await lockState(transaction, last ?? owner);
      if (state.endedMs !== null) throw unauthenticated('the name has been released or revoked');
      const earlier = key && (await findAnswer<Answer>(transaction, state.id, key));
      if (earlier) return earlier;
      if (key && !(await answers.take(transaction, 1)))
        throw overLimit(
          `saved state has had ${settings.maxStateRequests} writes in 5 minutes (--max-state-requests); try again later`,
        );
      const sizeBefore = sizeOf(state);
      const answer = await work({ transaction, state, settings });
      await chargeTotal(context, transaction, sizeOf(state) - sizeBefore);
      await saveState(transaction, state);
      if (key) await saveAnswer(transaction, state.id, key, clock.now() + ANSWER_KEPT_MS, answer);
      return answer;
    } catch (error) {
      if (!(error instanceof StatusError)) throw error;
      await transaction.script('ROLLBACK TO SAVEPOINT attempt');
      return error;
    }
  });
  if (outcome instanceof StatusError) throw outcome;
  return outcome;
}

function shortId(id: string): string {
  return Buffer.byteLength(id) <= MAX_KEPT_ID_BYTES ? id : hashOf(id);
}

/** A change that needs no more room passes even if the limit has been lowered since. */
export function charge({ state, settings }: StateCommit, bytes: number, nodes = 0): void {
  const { maxStateSize, maxStateNodes } = settings;
  if (bytes > 0 && state.bytes + bytes > maxStateSize)
    throw overLimit(`an agent's saved state may hold ${maxStateSize} bytes (--max-state-size)`);
  if (nodes > 0 && state.nodes + nodes > maxStateNodes)
    throw overLimit(`an agent's saved state may have ${maxStateNodes} nodes (--max-state-nodes)`);
  state.bytes += bytes;
  state.nodes += nodes;
}

/** Call it ahead of the write that would have these bytes measured. */
export async function chargeTotal(
  { totalBytes, room, settings, share }: StateContext,
  transaction: Transaction,
  bytes: number,
): Promise<void> {
  if (bytes < 0) totalBytes.noteFreed();
  if (bytes <= 0) return;
  const { free, reserve } = room();
  if (free - bytes < reserve)
    throw overLimit(
      'the disk is nearly full, so saved state cannot grow; delete some, or add room',
    );
  await share?.take(bytes, () => measureState(transaction));
  if (await totalBytes.take(transaction, bytes)) return;
  throw overLimit(
    `all agents' saved state may hold ${settings.maxTotalStateSize} bytes (--max-total-state-size)`,
  );
}

/** The row stays, so that no version is given out twice. */
export async function emptyState(transaction: Transaction, state: AgentState): Promise<void> {
  await deleteNodes(transaction, state.id);
  await saveProperties(transaction, state.id, '');
  state.bytes = state.nodes = 0;
}
