import { giveUp } from '../delivery/give-up.js';
import type { Commit } from '../log/commit.js';
import type { Committer } from '../log/committer.js';
import { oldestPosition, waitingCount } from '../log/inbox-state.js';
import type { InboxRoute } from '../log/route.js';
import { findOfAgent } from '../log/sql/timers.js';
import type { Routes } from '../routing/routes.js';
import { dropDeserted } from './groups.js';

/** A large backlog is moved over many commits, so that other mail passes between them. */
const DRAINED_AT_ONCE_BYTES = 512 * 1024;
const TIMERS_AT_ONCE = 1000;

export interface Ended {
  /** The inboxes that still have mail to give up. Upkeep finishes them if nobody else does. */
  draining: number[];
  waiting: number;
}

/** Takes an inbox out of the routes, or with a main inbox its whole agent. */
export async function endInbox(
  commit: Commit<Routes>,
  inbox: InboxRoute,
  detail: string,
): Promise<Ended> {
  const { routes, mailboxes } = commit;
  const agent = routes.ownerOf(inbox);
  const isMain = inbox.id === agent.id;
  const inboxes = isMain ? routes.allInboxesOf(agent.id) : [inbox];
  await mailboxes.load(inboxes.map(({ id }) => id));
  if (isMain) {
    commit.deleteRoute(agent);
    dropDeserted(commit, agent.groups);
    if (agent.isPaused && agent.spec.dialect && routes.pauses.size < commit.settings.maxAgents)
      commit.setRoute({ kind: 'pause', name: agent.name });
  }
  const ended: Ended = { draining: [], waiting: 0 };
  for (const route of inboxes) {
    for (const subscription of routes.subscriptions.values(route.id))
      commit.deleteRoute(subscription);
    commit.deleteRoute(route);
    const state = mailboxes.edit(route.id);
    state.readers = [];
    state.ending = { agent: agent.name, owner: agent.owner, inbox: route.name, detail };
    ended.waiting += waitingCount(state);
    if (waitingCount(state) > 0 || state.timers) ended.draining.push(route.id);
  }
  return ended;
}

/** Gives up some of an ended inbox's mail, and drops some of its agent's timers. Says whether there is more. */
export async function drainSome(commit: Commit<Routes>, inboxId: number): Promise<boolean> {
  const { mailboxes, timers } = commit;
  await mailboxes.load([inboxId]);
  const state = mailboxes.get(inboxId);
  if (!state?.ending) return false;
  const { mail } = await mailboxes.read(inboxId, oldestPosition(state), DRAINED_AT_ONCE_BYTES);
  await giveUp(commit, inboxId, mail, {
    ...state.ending,
    reason: 'DEAD_LETTER_REASON_RECEIVER_GONE',
  });
  const found = state.timers ? await findOfAgent(timers.write(), inboxId, TIMERS_AT_ONCE) : [];
  for (const timer of found) timers.remove(timer);
  const hasMoreMail = mail.length > 0 && waitingCount(mailboxes.get(inboxId)!) > 0;
  return hasMoreMail || found.length === TIMERS_AT_ONCE;
}

export async function drainAll(committer: Committer<Routes>, { draining }: Ended): Promise<void> {
  for (const id of draining) while (await committer.run((commit) => drainSome(commit, id)));
}
