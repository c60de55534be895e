import { FACILITATOR, hasCode, nameKey } from '@entente/contracts';
import { firstPages, isAdministrator, NOTHING, type CallHandlers, type Viewer } from './call.js';

const MAX_PAGES = 5;
const LONGEST_SHOWN = 5;
const HEALTH_TIMEOUT_MS = 1500;

export const OVERVIEW_CALLS: Pick<CallHandlers, 'getStatus' | 'getBacklog'> = {
  getStatus: {
    request: NOTHING,
    async answer(_, visit) {
      const { caller, checkHealth, clock, session, space } = visit;
      const signal = AbortSignal.timeout(HEALTH_TIMEOUT_MS);
      const [health] = await Promise.all([checkHealth(signal), checkIsLetIn(visit, signal)]);
      return {
        health,
        nowMs: clock.now(),
        caller: caller && { principal: caller.principal, name: caller.name },
        session,
        space,
        reach: visit.reach(),
        maySeeTraffic: isAdministrator(caller),
        keepsHistory: visit.settings.consoleHistory > 0,
      };
    },
  },

  getBacklog: {
    request: NOTHING,
    async answer(_, { clients, signal }) {
      const { pages, isPartial } = await firstPages(MAX_PAGES, (pageToken) =>
        clients.transport.listInboxes({ pageToken }, { signal }),
      );
      const byAgent = new Map<string, { agent: string; waiting: number }>();
      for (const { agent, waiting } of pages.flatMap(({ inboxes }) => inboxes)) {
        const before = byAgent.get(nameKey(agent))?.waiting ?? 0;
        byAgent.set(nameKey(agent), { agent, waiting: before + waiting });
      }
      const behind = [...byAgent.values()].filter(({ waiting }) => waiting > 0);
      return {
        agents: byAgent.size,
        waiting: behind.reduce((sum, { waiting }) => sum + waiting, 0),
        longest: behind.sort((a, b) => b.waiting - a.waiting).slice(0, LONGEST_SHOWN),
        isPartial,
      };
    },
  },
};

/** A session does not know that its name has ended, or that a space is not its to see, but any service does. */
async function checkIsLetIn(
  { caller, clients, space }: Viewer,
  signal: AbortSignal,
): Promise<void> {
  if (!caller && !space) return;
  await clients.transport
    .listAgents({ names: [FACILITATOR] }, { signal })
    .catch((error: unknown) => {
      if (hasCode(error, 'UNAUTHENTICATED', 'PERMISSION_DENIED', 'FAILED_PRECONDITION'))
        throw error;
    });
}
