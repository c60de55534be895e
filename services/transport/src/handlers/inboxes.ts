import {
  invalid,
  nameKey,
  SCREEN_INBOX,
  type Inbox,
  type TransportHandlers,
} from '@entente/contracts';
import type { Logger } from '@entente/runtime';
import { drainAll, endInbox } from '../agents/end-inbox.js';
import { inCommit, runFor, type OwnNames } from '../agents/names.js';
import { createInbox, DEFAULT_INBOX_SPEC } from '../agents/register.js';
import { isScreenName } from '../agents/specs.js';
import type { Commit } from '../log/commit.js';
import type { Committer } from '../log/committer.js';
import { connectedReaders, oldestPosition, waitingCount } from '../log/inbox-state.js';
import { withMemory } from '../log/memory.js';
import type { AgentRoute, InboxRoute } from '../log/route.js';
import type { Routes } from '../routing/routes.js';
import { numberInToken, pageOf, pageSizeOf, sortedBy } from './paging.js';
import { readWaiting } from './pull.js';

type InboxHandlers = Pick<
  TransportHandlers,
  'createInbox' | 'listInboxes' | 'peekInbox' | 'purgeInbox' | 'deleteInbox'
>;

const DEFAULT_PEEK_SIZE = 100;
/** So that other mail passes between the commits of a large purge. */
const PURGED_AT_ONCE = 20_000;

export function inboxHandlers(
  committer: Committer<Routes>,
  ownNames: OwnNames,
  log: Logger,
): InboxHandlers {
  return {
    createInbox: inCommit(committer, async ({ agent, inbox, spec }, commit, access) => {
      const owner = access.agent(commit.routes, agent, 'manage');
      const route = createInbox(commit, owner, inbox, spec ?? DEFAULT_INBOX_SPEC);
      return { inbox: (await describe(commit, [route]))[0]! };
    }),

    async listInboxes(request, context) {
      const ownIds = new Set<string | undefined>((await ownNames(context)).map(({ id }) => id));
      return runFor(committer, context, async (commit, access) => {
        const { routes } = commit;
        // No name holds a tab, and it sorts ahead of all that they do hold.
        const keyOf = (inbox: InboxRoute): string =>
          nameKey(`${routes.ownerOf(inbox).name}\t${inbox.name}`);
        function* inboxesOf(agents: Iterable<AgentRoute>): Generator<InboxRoute> {
          for (const agent of agents)
            if (ownIds.has(agent.owner) || access.allows(agent, 'operate or read'))
              yield* sortedBy(routes.allInboxesOf(agent.id), keyOf);
        }
        const named = request.agent ? routes.requireAgent(request.agent) : undefined;
        if (named && !ownIds.has(named.owner)) access.check(named, 'operate or read');
        const agents = named ? [named] : routes.agents.from(request.pageToken.split('\t')[0]!);
        const { page, nextPageToken } = pageOf(inboxesOf(agents), keyOf, request);
        return {
          inboxes: await describe(commit, page),
          nextPageToken,
          isRestricted: !named && !access.isAdmin,
        };
      });
    },

    peekInbox: ({ agent, inbox, pageSize, pageToken }, context) =>
      withMemory(context, (share) =>
        runFor(committer, context, async (commit, access) => {
          const { id } = access.inbox(commit.routes, agent, inbox, 'operate or read');
          const [from, size] = [numberInToken(pageToken), pageSizeOf(pageSize, DEFAULT_PEEK_SIZE)];
          const { deliveries, next } = await readWaiting(commit, id, from, size, share);
          return { deliveries, nextPageToken: next === undefined ? '' : String(next) };
        }),
      ),

    async purgeInbox({ agent, inbox }, context) {
      const { id } = await runFor(committer, context, ({ routes }, access) =>
        access.inbox(routes, agent, inbox, 'operate or manage'),
      );
      let end: number | undefined;
      let purged = 0;
      const purgeSome = async ({ mailboxes }: Commit<Routes>): Promise<boolean> => {
        await mailboxes.load([id]);
        const state = mailboxes.get(id);
        end ??= state?.next;
        if (!state || oldestPosition(state) >= end!) return false;
        purged += waitingCount(state);
        const from = oldestPosition(state);
        mailboxes.settle(id, from, Math.min(end!, from + PURGED_AT_ONCE));
        purged -= waitingCount(mailboxes.get(id)!);
        return true;
      };
      while (await committer.run(purgeSome));
      log.info({ agent, inbox, purged }, 'purged an inbox');
      return { purged };
    },

    async deleteInbox({ agent, inbox }, context) {
      if (isScreenName(inbox)) throw invalid(`${SCREEN_INBOX} ends only with the protection`);
      const ended = await runFor(committer, context, (commit, access) => {
        const route = access.inbox(commit.routes, agent, inbox, 'operate or manage');
        return endInbox(commit, route, 'its inbox was deleted');
      });
      await drainAll(committer, ended);
      return { deadLetters: ended.waiting };
    },
  };
}

async function describe(
  { mailboxes, routes }: Commit<Routes>,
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
