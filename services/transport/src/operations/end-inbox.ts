import type { Change } from '../commit/change.js';
import type { Committer } from '../commit/committer.js';
import { oldestPosition, waitingCount } from '../rules/inbox-state.js';
import type { InboxRoute } from '../rules/routes.js';
import { giveUp } from './give-up.js';
import { dropDeserted } from './groups.js';

/** A large backlog is moved over many commits, so that other mail passes between them. */
const DRAINED_AT_ONCE_BYTES = 512 * 1024;

export interface Ended {
  /** The inboxes that still have mail to give up. Upkeep finishes them if nobody else does. */
  draining: number[];
  waiting: number;
}

/** Takes an inbox out of the routes, or with a main inbox its whole agent. */
export async function endInbox(change: Change, inbox: InboxRoute, detail: string): Promise<Ended> {
  const { routes, mailboxes } = change;
  const agent = routes.ownerOf(inbox);
  const isMain = inbox.id === agent.id;
  const inboxes = isMain ? routes.allInboxesOf(agent.id) : [inbox];
  await mailboxes.load(inboxes.map(({ id }) => id));
  if (isMain) {
    change.deleteRoute(agent);
    dropDeserted(change, agent.groups);
  }
  const ended: Ended = { draining: [], waiting: 0 };
  for (const route of inboxes) {
    for (const subscription of routes.subscriptions.values(route.id))
      change.deleteRoute(subscription);
    change.deleteRoute(route);
    const state = mailboxes.edit(route.id);
    state.readers = [];
    state.ending = { agent: agent.name, owner: agent.owner, inbox: route.name, detail };
    ended.waiting += waitingCount(state);
    if (waitingCount(state) > 0) ended.draining.push(route.id);
  }
  return ended;
}

/** Gives up some of an ended inbox's mail. Says whether there is more. */
export async function drainSome(change: Change, inboxId: number): Promise<boolean> {
  const { mailboxes } = change;
  await mailboxes.load([inboxId]);
  const state = mailboxes.get(inboxId);
  if (!state?.ending) return false;
  const { mail } = await mailboxes.read(inboxId, oldestPosition(state), DRAINED_AT_ONCE_BYTES);
  await giveUp(change, inboxId, mail, {
    ...state.ending,
    reason: 'DEAD_LETTER_REASON_RECEIVER_GONE',
  });
  return mail.length > 0 && waitingCount(mailboxes.get(inboxId)!) > 0;
}

export async function drainAll(committer: Committer, { draining }: Ended): Promise<void> {
  for (const id of draining) while (await committer.run((change) => drainSome(change, id)));
}
