import { nameKey, type Inbox, type TransportHandlers } from '@entente/contracts';
import type { Change } from '../commit/change.js';
import type { Core } from '../core.js';
import { drainAll, endInbox } from '../operations/end-inbox.js';
import { createInbox, DEFAULT_INBOX_SPEC } from '../operations/register.js';
import { readWaiting } from '../operations/read-waiting.js';
import { connectedReaders, oldestPosition, waitingCount } from '../rules/inbox-state.js';
import type { InboxRoute } from '../rules/routes.js';
import { numberInToken, pageOf, pageSizeOf } from './paging.js';

type InboxHandlers = Pick<
  TransportHandlers,
  'createInbox' | 'listInboxes' | 'peekInbox' | 'purgeInbox' | 'deleteInbox'
>;

const DEFAULT_PEEK_SIZE = 100;
/** So that other mail passes between the commits of a large purge. */
const PURGED_AT_ONCE = 20_000;

export function inboxHandlers({ committer, log }: Core): InboxHandlers {
  return {
    createInbox: ({ agent, inbox, spec }) =>
      committer.run(async (change) => {
        const route = createInbox(
          change,
          change.routes.requireAgent(agent),
          inbox,
          spec ?? DEFAULT_INBOX_SPEC,
        );
        return { inbox: (await describe(change, [route]))[0]! };
      }),

    listInboxes: (request) =>
      committer.run(async (change) => {
        const { routes } = change;
        const all = request.agent
          ? routes.inboxes.values(routes.requireAgent(request.agent).id)
          : routes.inboxesById.values();
        // No name holds a tab, and it sorts ahead of all that they do hold.
        const { page, nextPageToken } = pageOf(
          all,
          (inbox) => nameKey(`${routes.ownerOf(inbox).name}\t${inbox.name}`),
          request,
        );
        return { inboxes: await describe(change, page), nextPageToken };
      }),

    peekInbox: ({ agent, inbox, pageSize, pageToken }) =>
      committer.run(async (change) => {
        const { id } = change.routes.requireInbox(agent, inbox);
        const { deliveries, next } = await readWaiting(
          change,
          id,
          numberInToken(pageToken),
          pageSizeOf(pageSize, DEFAULT_PEEK_SIZE),
        );
        return { deliveries, nextPageToken: next === undefined ? '' : String(next) };
      }),

    async purgeInbox({ agent, inbox }) {
      const { id } = await committer.run(({ routes }) => routes.requireInbox(agent, inbox));
      let end: number | undefined;
      let purged = 0;
      const purgeSome = async ({ mailboxes }: Change): Promise<boolean> => {
        await mailboxes.load([id]);
        const state = mailboxes.get(id);
        end ??= state?.next;
        if (!state || oldestPosition(state) >= end!) return false;
        purged += waitingCount(state);
        mailboxes.settle(
          id,
          oldestPosition(state),
          Math.min(end!, oldestPosition(state) + PURGED_AT_ONCE),
        );
        purged -= waitingCount(mailboxes.get(id)!);
        return true;
      };
      while (await committer.run(purgeSome));
      log.info({ agent, inbox, purged }, 'purged an inbox');
      return { purged };
    },

    async deleteInbox({ agent, inbox }) {
      const ended = await committer.run((change) =>
        endInbox(change, change.routes.requireInbox(agent, inbox), 'its inbox was deleted'),
      );
      await drainAll(committer, ended);
      return { deadLetters: ended.waiting };
    },
  };
}

async function describe(
  { mailboxes, routes }: Change,
  inboxes: readonly InboxRoute[],
): Promise<Inbox[]> {
  await mailboxes.load(inboxes.map(({ id }) => id));
  return inboxes.map((inbox) => {
    const state = mailboxes.get(inbox.id)!;
    return {
      id: inbox.id,
      agent: routes.ownerOf(inbox).name,
      name: inbox.name,
      spec: { ...inbox.spec, holdMs: routes.holdOf(inbox) },
      waiting: waitingCount(state),
      bytes: state.bytes,
      readers: connectedReaders(state).length,
      heldUntilMs: state.dropAtMs ?? 0,
    };
  });
}
