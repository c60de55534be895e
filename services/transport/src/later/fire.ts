// A timer's message is posted in the commit that deletes or re-arms the timer, so it fires once.
import { nameKey, sendOptions, shown } from '@entente/contracts';
import type { Commit } from '../log/commit.js';
import { readTimers, type FoundTimer, type Timer } from '../log/sql/timers.js';
import { destinationsOf, nowhere, type Destinations } from '../routing/addressing.js';
import type { Routes } from '../routing/routes.js';
import { Answerers } from '../sending/answerers.js';
import type { Capacity } from '../sending/capacity.js';
import { Receipts } from '../sending/idempotency.js';
import { loadDestinations, post } from '../sending/post.js';
import type { Submission } from '../sending/submission.js';
import { TIMER_BYTES } from './put-off.js';
import { nextTick, tickAfterStepBack } from './timing.js';

/** All other mail waits for a commit, so what is left over goes in the next. */
const MAX_COPIES = 5000;
const MAX_WORK_MS = 20;

interface Round {
  /** Every timer that is due before this time is among those that were found. */
  horizonMs: number;
  /** A tick that is later than this has been missed. It is 0 unless a test has moved the clock. */
  graceMs: number;
}

/**
 * Says whether it has left some that are due.
 *
 * @param found In order of time.
 */
export async function fireTimers(
  commit: Commit<Routes>,
  found: readonly FoundTimer[],
  capacity: Capacity,
  { horizonMs, graceMs }: Round,
): Promise<boolean> {
  const { timers, routes, mailboxes, nowMs } = commit;
  const queue = (await readTimers(timers.write(), found)).filter(({ dueMs }) => dueMs <= nowMs);
  await mailboxes.load(new Set(queue.map(({ agentId }) => agentId).filter(Boolean)));
  const routed: Destinations[] = [];
  const untilMs = performance.now() + MAX_WORK_MS;
  for (let copies = 0; queue.length > 0 && copies < MAX_COPIES;) {
    const timer = queue.shift()!;
    const hasEnded = timer.agentId !== 0 && !routes.agentsById.has(timer.agentId);
    const isRetimed = timer.terms.cron !== undefined && timer.dueMs < timer.setMs;
    if (!hasEnded && !isRetimed) {
      routed.push(route(commit, timer));
      copies += 1 + routed.at(-1)!.inboxes.length;
    }
    const dueMs = isRetimed ? tickAfterStepBack(timer) : nextTick(timer, nowMs - graceMs);
    if (hasEnded || dueMs === undefined) timers.remove(timer);
    else {
      const next = { ...timer, dueMs, setMs: Math.min(nowMs, dueMs) };
      timers.rearm(next);
      if (dueMs <= horizonMs)
        queue.splice(queue.findLastIndex((other) => other.dueMs <= dueMs) + 1, 0, next);
    }
    if (performance.now() > untilMs) break;
  }
  await loadDestinations(commit, routed);
  const keyed = routed.map((one) => one.submission).filter((one) => one.options.idempotencyKey);
  const receipts = await Receipts.load(commit, keyed);
  // Only gRPC callers put mail off, and in secure mode those are verified.
  const verified = routed.filter((one) => one.submission.origin.verified);
  const answerers = await Answerers.load(commit, verified);
  for (const one of routed) {
    // With no room to remember it, it is better sent than lost.
    if (commit.head.keyCount >= commit.settings.maxIdempotencyKeys)
      one.submission.options.idempotencyKey = '';
    const refusal = one.refusal ?? capacity.take(one);
    receipts.once(one.submission, () => post(commit, { ...answerers.judge(one), refusal }));
  }
  answerers.save();
  await receipts.save();
  return queue.length > 0;
}

function route({ routes }: Commit<Routes>, { key, terms, message, bytes }: Timer): Destinations {
  const { envelope, origin, traceparent, addressing } = message;
  const { ttlMs, inbox, receiverOwner, atMs } = terms;
  const submission: Submission = {
    ...{ envelope, origin, traceparent },
    id: key === null ? message.id : undefined,
    bytes: bytes - TIMER_BYTES - Buffer.byteLength(key ?? ''),
    options: sendOptions({
      ...{ ttlMs, inbox, broadcast: addressing === 'ADDRESSING_BROADCAST' },
      deadLetterIfRefused: true,
      // A program that sets its schedules at each start sets this one again after it has fired.
      idempotencyKey: key !== null && atMs !== undefined ? `\n${atMs} ${key}` : '',
    }),
  };
  const receiver = routes.agents.get(nameKey(envelope.receiver));
  return receiverOwner && receiver?.owner !== receiverOwner
    ? nowhere(
        routes,
        submission,
        `${shown(envelope.receiver)} has lost the holder that it was meant for`,
      )
    : destinationsOf(routes, submission);
}
