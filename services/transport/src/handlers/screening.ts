import { nameKey, overLimit, type ProtectedName, type TransportHandlers } from '@entente/contracts';
import { inCommit } from '../agents/names.js';
import type { Commit } from '../log/commit.js';
import type { Committer } from '../log/committer.js';
import { connectedReaders, waitingCount } from '../log/inbox-state.js';
import type { ProtectionRoute } from '../log/route.js';
import { screenMessages } from '../redirect/rulings.js';
import { protect, unprotect } from '../redirect/start-and-end.js';
import type { Routes } from '../routing/routes.js';
import { keyOfName, namedOrAll, pageOf } from './paging.js';

type ScreeningHandlers = Pick<
  TransportHandlers,
  'setProtection' | 'listProtectedNames' | 'screenMessages'
>;

const MAX_RULINGS = 10_000;

export function screeningHandlers(committer: Committer<Routes>): ScreeningHandlers {
  return {
    setProtection: inCommit(committer, async (request, commit, access) => {
      access.checkMayScreen();
      await (request.revision === 0 ? unprotect : protect)(commit, request);
      return {};
    }),

    listProtectedNames: inCommit(committer, async (request, commit) => {
      const named = namedOrAll(commit.routes.protections, request);
      const { page, nextPageToken } = pageOf(named, keyOfName, request);
      return { names: await describe(commit, page), nextPageToken };
    }),

    screenMessages: inCommit(committer, (request, commit, access) => {
      access.checkMayScreen();
      if (request.rulings.length > MAX_RULINGS)
        throw overLimit(`one call may have ${MAX_RULINGS} rulings`);
      return screenMessages(commit, request);
    }),
  };
}

async function describe(
  { routes, mailboxes }: Commit<Routes>,
  protections: readonly ProtectionRoute[],
): Promise<ProtectedName[]> {
  const screens = protections.map(({ name }) => routes.screenOf(name));
  await mailboxes.load(screens.flatMap((screen) => screen?.id ?? []));
  return protections.map(({ name, revision }, index) => {
    const screen = screens[index];
    const state = screen && mailboxes.get(screen.id);
    return {
      name,
      revision,
      ownerId: routes.names.get(nameKey(name))?.id ?? '',
      hasAgent: screen !== undefined,
      dialect: screen ? routes.ownerOf(screen).spec.dialect : '',
      waiting: state ? waitingCount(state) : 0,
      hasReader: state ? connectedReaders(state).length > 0 : false,
    };
  });
}
