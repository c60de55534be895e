// Readers coming to an inbox and leaving it, with the holds and the blame for crashes that follow.
import {
  checkName,
  MAIN_INBOX,
  nameKey,
  overLimit,
  shown,
  StatusError,
  type DrainReaderRequest,
  type InboxSpec,
  type ReceiveMessagesRequest,
} from '@entente/contracts';
import type { Access } from '../access.js';
import { endInbox, type Ended } from '../agents/end-inbox.js';
import {
  createInbox,
  markRead,
  registerAgent,
  takeIfUnread,
  updateAgent,
} from '../agents/register.js';
import { checkAgentSpec, checkInboxSpec, isScreenName } from '../agents/specs.js';
import type { Commit } from '../log/commit.js';
import { connectedReaders, type InboxState, type ReaderState } from '../log/inbox-state.js';
import {
  addReader,
  deliveredBelow,
  hasDrainingRival,
  removeReader,
  rivalsOf,
  type CursorOf,
} from '../log/readers.js';
import type { AgentRoute, InboxRoute } from '../log/route.js';
import type { Routes } from '../routing/routes.js';
import { countFailure } from './give-up.js';

const MAX_POOL_SIZE = 1000;
/** A member whose stream breaks may be alive and at work, so its mail does not pass on at once. */
const RETURN_WITHIN_MS = 2000;
/** A stream can break with nobody gone, so even a hold of 0 leaves time to resume it. */
const MIN_HOLD_MS = 1000;
/** Why questions that were kept open end. Their agent may well be back. */
const CUT_OFF = 'the connection that got the question has ended';

export type NewReader = Omit<ReaderState, 'serial'>;

/** Makes the reader one of the inbox's. It gives no serial number if it must wait for one that drains. */
export async function attachReader(
  commit: Commit<Routes>,
  access: Access,
  request: ReceiveMessagesRequest,
  reader: NewReader,
  cursorOf: CursorOf,
): Promise<{ inboxId: number; serial?: number }> {
  const { id: inboxId } = isScreenName(request.inbox)
    ? access.inbox(commit.routes, request.agent, request.inbox, 'read')
    : await openInbox(commit, access, request, reader);
  await commit.mailboxes.load([inboxId]);
  checkRoom(commit.mailboxes.get(inboxId)!, request, reader);
  if (hasDrainingRival(commit.mailboxes.get(inboxId)!, reader)) return { inboxId };
  markRead(commit, inboxId);
  const serial = commit.nextId();
  const lease = reader.lease && {
    ...reader.lease,
    untilMs: commit.realMs + reader.lease.durationMs,
  };
  const state = commit.mailboxes.edit(inboxId);
  if (isPassedOn(commit, inboxId)) state.lost = undefined;
  const suspect = addReader(state, { ...reader, serial, lease }, cursorOf);
  if (suspect) await blameForCrash(commit, inboxId, [suspect]);
  return { inboxId, serial };
}

/** Registers and creates what the request says. */
async function openInbox(
  commit: Commit<Routes>,
  access: Access,
  request: ReceiveMessagesRequest,
  reader: NewReader,
): Promise<InboxRoute> {
  const { routes, mailboxes } = commit;
  if (request.register) checkAgentSpec(request.register);
  if (request.register) await takeIfUnread(commit, access, request.agent, request.register);
  const known = routes.agent(request.agent);
  const dialect = request.register?.dialect;
  if (known && dialect && known.spec.dialect !== dialect) {
    const problem = `${shown(known.name)} is not an agent of the dialect ${shown(dialect)}`;
    throw new StatusError('FAILED_PRECONDITION', problem);
  }
  if (known) access.check(known, 'read');
  const existing = known && routes.inbox(known, request.inbox);
  if (existing) {
    access.checkCopies(routes, existing);
    await mailboxes.load([existing.id]);
    checkRoom(mailboxes.get(existing.id)!, request, reader);
  }
  if (request.register && !known) checkNewAgentsInbox(request);
  const { register, create } = request;
  if (register && (!known || known.spec.holdMs !== undefined)) {
    const owner = access.ownerFor(routes, request.agent, register);
    if (known) await respecify(commit, request);
    else registerAgent(commit, request.agent, register, owner);
  }
  if (create && !existing) {
    const agent = access.agent(routes, request.agent, 'manage');
    await freeLabel(commit, agent, create);
    createInbox(commit, agent, request.inbox, create);
  }
  return routes.requireInbox(request.agent, request.inbox);
}

/** A process that died with a question open must not keep its label from the next run. */
async function freeLabel(
  commit: Commit<Routes>,
  agent: AgentRoute,
  spec: InboxSpec,
): Promise<void> {
  const rival = commit.routes.replyInboxes.get(agent.id, nameKey(spec.replyLabel));
  if (!rival?.spec.exactLabel || rival.spec.holdMs === undefined) return;
  await commit.mailboxes.load([rival.id]);
  if (commit.mailboxes.get(rival.id)!.readers.length === 0)
    await endInbox(commit, rival, 'its label was used again while its reader was away');
}

/** Comes before the agent is registered, so that a refusal leaves none behind. */
function checkNewAgentsInbox({ agent, inbox, create }: ReceiveMessagesRequest): void {
  if (create) checkInboxSpec(create);
  if (inbox === '' || nameKey(inbox) === nameKey(MAIN_INBOX)) return;
  if (!create)
    throw new StatusError('NOT_FOUND', `${shown(agent)} has no inbox named ${shown(inbox)}`);
  checkName('the inbox name', inbox);
}

function checkRoom(
  state: InboxState,
  { agent, mode }: ReceiveMessagesRequest,
  { id, lease }: NewReader,
): void {
  if (mode.endsWith('IF_FREE') && rivalsOf(state, id, lease !== undefined).length > 0) {
    throw new StatusError('ALREADY_EXISTS', `this inbox of ${shown(agent)} has a reader`);
  }
  if (lease && state.readers.filter((other) => other.id !== id).length >= MAX_POOL_SIZE)
    throw overLimit(`a pool may have ${MAX_POOL_SIZE} readers`);
}

async function respecify(
  commit: Commit<Routes>,
  { agent: name, register }: ReceiveMessagesRequest,
): Promise<void> {
  const agent = commit.routes.requireAgent(name);
  updateAgent(commit, agent, register!);
  await commit.mailboxes.load([agent.id]);
  if (register!.holdMs !== agent.spec.holdMs) startHold(commit, agent.id);
}

/** Starts the hold afresh, if the inbox has one and nobody reads it. */
export function startHold(commit: Commit<Routes>, inboxId: number): void {
  const inbox = commit.routes.inboxesById.get(inboxId);
  if (!inbox || commit.mailboxes.get(inboxId)!.readers.length > 0) return;
  const holdMs = commit.routes.holdOf(inbox);
  commit.mailboxes.edit(inboxId).dropAtMs =
    holdMs === undefined ? undefined : commit.realMs + Math.max(holdMs, MIN_HOLD_MS);
}

/** What reads a legacy or linked agent's mail only passes it on, so its crash is no message's fault. */
export function isPassedOn({ routes }: Commit<Routes>, inboxId: number): boolean {
  return Boolean(routes.agentsById.get(inboxId)?.spec.dialect);
}

export function blameForCrash(
  commit: Commit<Routes>,
  inboxId: number,
  positions: readonly number[],
): Promise<void> {
  const { retries } = commit.mailboxes.edit(inboxId);
  for (const position of positions) delete retries?.[position];
  const detail = 'its reader went away while it had the message';
  return countFailure(commit, inboxId, positions, 'DEAD_LETTER_REASON_CRASHED_READER', detail);
}

/**
 * The reader's stream is gone, though the reader never said that it was leaving.
 *
 * @param cause `vanished` if the reader's end broke, and `replica` if ours did.
 */
export function cutOffReader(
  commit: Commit<Routes>,
  inboxId: number,
  serial: number,
  cause: 'vanished' | 'replica',
  cursorOf: CursorOf,
): void {
  if (!commit.mailboxes.get(inboxId)?.readers.some((one) => one.serial === serial)) return;
  const state = commit.mailboxes.edit(inboxId);
  const reader = state.readers.find((one) => one.serial === serial)!;
  if (reader.lease?.positions.length) {
    reader.replica = '';
    const graceMs = commit.realMs + RETURN_WITHIN_MS;
    reader.lease.untilMs =
      cause === 'vanished'
        ? Math.min(reader.lease.untilMs, graceMs)
        : Math.max(reader.lease.untilMs, graceMs);
    return;
  }
  if (cause === 'vanished' && !reader.lease)
    state.lost = { readerId: reader.id, deliveredBelow: deliveredBelow(state, reader, cursorOf) };
  removeReader(state, reader, cursorOf);
  startHold(commit, inboxId);
}

export async function drainReader(
  { mailboxes }: Commit<Routes>,
  { inboxId, readerId, unstarted }: DrainReaderRequest,
): Promise<void> {
  await mailboxes.load([inboxId]);
  if (!mailboxes.get(inboxId)?.readers.some(({ id }) => id === readerId)) return;
  const reader = mailboxes.edit(inboxId).readers.find(({ id }) => id === readerId)!;
  const givenBack = new Set(unstarted);
  reader.isDraining = true;
  if (reader.lease)
    reader.lease.positions = reader.lease.positions.filter((at) => !givenBack.has(at));
}

export async function closeReader(
  commit: Commit<Routes>,
  inboxId: number,
  readerId: string,
  isReleasing: boolean,
  cursorOf: CursorOf,
): Promise<Ended | undefined> {
  await commit.mailboxes.load([inboxId]);
  const inbox = commit.routes.inboxesById.get(inboxId);
  if (!inbox) return undefined;
  const state = commit.mailboxes.edit(inboxId);
  const reader = state.readers.find(({ id }) => id === readerId);
  // Its stream may have ended first.
  const wasLost = state.lost?.readerId === readerId;
  if (wasLost) state.lost = undefined;
  if (reader) {
    removeReader(state, reader, cursorOf);
    state.closedSerial = reader.serial;
    startHold(commit, inboxId);
  }
  if (!isReleasing || state.readers.length > 0 || commit.routes.holdOf(inbox) === undefined)
    return undefined;
  return endUnlessInUse(commit, inbox, 'its reader left for good', isRead);
}

function isRead(state: InboxState): boolean {
  return connectedReaders(state).length > 0;
}

/** Its hold has run out. An agent stays, though, while it is held for an answer that it awaits. */
export async function endAfterHold(commit: Commit<Routes>, inbox: InboxRoute): Promise<void> {
  const isInUse = (state: InboxState, { spec }: InboxRoute): boolean =>
    isRead(state) || (spec.copyQuestions === true && state.dropAtMs! > commit.realMs);
  await endUnlessInUse(commit, inbox, 'it went away and did not come back', isInUse);
}

async function endUnlessInUse(
  commit: Commit<Routes>,
  inbox: InboxRoute,
  detail: string,
  isInUse: (state: InboxState, inbox: InboxRoute) => boolean,
): Promise<Ended | undefined> {
  const others = inbox.id === inbox.agentId ? commit.routes.inboxes.values(inbox.agentId) : [];
  await commit.mailboxes.load(others.map(({ id }) => id));
  if (!others.some((other) => isInUse(commit.mailboxes.get(other.id)!, other)))
    return endInbox(commit, inbox, commit.mailboxes.get(inbox.id)?.keepsOpen ? CUT_OFF : detail);
  startHold(commit, inbox.id);
  return undefined;
}
