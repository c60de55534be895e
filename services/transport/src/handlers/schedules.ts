import {
  checkName,
  invalid,
  nameKey,
  sendOptions,
  shown,
  StatusError,
  type Schedule,
  type SetScheduleRequest,
  type TransportHandlers,
} from '@entente/contracts';
import { denied, type Access } from '../access.js';
import { inCommit } from '../agents/names.js';
import { MAX_RESPONSE_BYTES } from '../delivery/mail-source.js';
import { toTimer, whyNoRoom } from '../later/put-off.js';
import { checkTiming, firstTick } from '../later/timing.js';
import type { Commit } from '../log/commit.js';
import type { Committer } from '../log/committer.js';
import type { AgentRoute } from '../log/route.js';
import { findSchedule, findSchedules, readTimers, type Timer } from '../log/sql/timers.js';
import { withinBytes } from '../log/timers.js';
import { destinationsOf, type Destinations } from '../routing/addressing.js';
import type { Routes } from '../routing/routes.js';
import type { Capacity } from '../sending/capacity.js';
import { checkMessage } from '../sending/submission.js';
import { pageSizeOf } from './paging.js';

type ScheduleHandlers = Pick<TransportHandlers, 'setSchedule' | 'deleteSchedule' | 'listSchedules'>;

const DEFAULT_PAGE_SIZE = 100;

export function scheduleHandlers(
  committer: Committer<Routes>,
  capacity: Capacity,
): ScheduleHandlers {
  return {
    setSchedule: inCommit(committer, async (request, commit, access) => {
      const { key } = request;
      const { timers, nowMs } = commit;
      const agent = access.agent(commit.routes, request.agent, 'manage');
      checkName("the schedule's key", key);
      const timing = checkTiming(request.timing, nowMs);
      const found = checkTick(commit, access, agent, request);
      const old = await loadSchedule(commit, agent, key);
      const isSame = (['cron', 'timeZone', 'everyMs', 'atMs'] as const).every(
        (field) => old?.terms[field] === timing[field],
      );
      const place = { agentId: agent.id, key, dueMs: firstTick(timing, nowMs) };
      const timer = toTimer(commit, found, place, timing);
      if (old && isSame) Object.assign(timer, { dueMs: old.dueMs, setMs: old.setMs });
      const addedBytes = timer.bytes - (old?.bytes ?? 0);
      if (addedBytes > 0 && !capacity.fitsQuota(addedBytes))
        throw commit.space!.refuse('storedBytes');
      const refusal = whyNoRoom(commit, timer, old);
      if (refusal) throw refusal;
      if (old) timers.remove(old);
      timers.add(timer);
      return { schedule: toSchedule(agent, timer) };
    }),

    deleteSchedule: inCommit(committer, async ({ agent: name, key }, commit, access) => {
      const agent = access.agent(commit.routes, name, 'operate or manage');
      checkName("the schedule's key", key);
      const timer = await loadSchedule(commit, agent, key);
      if (timer) commit.timers.remove(timer);
      return { existed: timer !== undefined };
    }),

    listSchedules: inCommit(committer, async (request, { routes, timers }, access) => {
      const name = request.agent || (access.isAdmin ? undefined : access.caller!.name);
      if (name === '') throw denied("only an administrator may list every agent's schedules");
      const only = name === undefined ? undefined : access.agent(routes, name, 'operate or read');
      const after = positionIn(request.pageToken);
      const size = pageSizeOf(request.pageSize, DEFAULT_PAGE_SIZE);
      const store = timers.write();
      const found = await findSchedules(
        store,
        only && only.id !== after[0] ? [only.id, ''] : after,
        only?.id ?? Number.MAX_SAFE_INTEGER,
        size + 1,
      );
      const page = withinBytes(found.slice(0, size), MAX_RESPONSE_BYTES);
      const last = page.at(-1);
      return {
        schedules: (await readTimers(store, page)).flatMap((timer) => {
          const agent = routes.agentsById.get(timer.agentId);
          return agent ? toSchedule(agent, timer) : [];
        }),
        nextPageToken: page.length < found.length ? `${last!.agentId} ${last!.key}` : '',
      };
    }),
  };
}

/** Refuses what a send of the message would refuse. */
function checkTick(
  { routes, settings }: Commit<Routes>,
  access: Access,
  { name }: AgentRoute,
  { envelope, ttlMs, broadcast }: SetScheduleRequest,
): Destinations {
  if (envelope?.sender && nameKey(envelope.sender) !== nameKey(name))
    throw invalid(`a schedule of ${shown(name)} cannot send as ${shown(envelope.sender)}`);
  if (envelope?.replyByMs) throw invalid('a scheduled message can have no fixed reply-by');
  const message = {
    envelope: envelope && { ...envelope, sender: envelope.sender || name },
    options: sendOptions({ ttlMs, broadcast }),
  };
  const submission = checkMessage(message, access, settings);
  const origin = access.originOf(routes, submission);
  if (origin instanceof StatusError) throw origin;
  const found = destinationsOf(routes, { ...submission, origin });
  if (found.refusal) throw found.refusal;
  return found;
}

async function loadSchedule(
  { mailboxes, timers }: Commit<Routes>,
  { id }: AgentRoute,
  key: string,
): Promise<Timer | undefined> {
  await mailboxes.load([id]);
  const store = timers.write();
  return (await readTimers(store, await findSchedule(store, id, key)))[0];
}

function positionIn(pageToken: string): [agentId: number, key: string] {
  const [, agentId, key] = /^(\d{1,16}) (\P{Cc}*)$/u.exec(pageToken || '0 ') ?? [];
  if (key !== undefined) return [Number(agentId), key];
  throw invalid(`the page token ${shown(pageToken)} is not one that this call gave`);
}

function toSchedule({ name }: AgentRoute, { key, terms, message, dueMs }: Timer): Schedule {
  const { cron, timeZone, everyMs, atMs, ttlMs = 0 } = terms;
  return {
    agent: name,
    key: key!,
    timing: { cron, timeZone, everyMs, atMs },
    envelope: message.envelope,
    ttlMs,
    broadcast: message.addressing === 'ADDRESSING_BROADCAST',
    nextAtMs: dueMs,
  };
}
