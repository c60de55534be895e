import { overLimit } from '@entente/contracts';
import { ADMIN } from '../rules/principals.js';
import type { NamingSettings } from '../settings.js';
import { countOfPrincipal, countOfSpace, findStalestLogins } from '../sql/holders.js';
import type { InSpace } from '../sql/spaces.js';
import type { NamingCommit } from '../store.js';
import { endHolders } from './end.js';

/** Every service holds the ended ids in memory. Ending never fails, so it is creating that is refused. */
const ENDED_PER_LIVE = 10;

export async function makeRoomForName(
  commit: NamingCommit,
  settings: NamingSettings,
  space: InSpace,
  principal: string,
): Promise<void> {
  const { maxNames, maxPerPrincipal } = settings;
  const { names, ended } = await countOfPrincipal(commit.transaction, space, principal);
  if ((await countIn(commit, space, 'names')) >= maxNames)
    throw overLimit(`there are ${maxNames} names already (--max-names)`);
  if (names >= maxPerPrincipal)
    throw overLimit(`${principal} has ${maxPerPrincipal} names already (--max-per-principal)`);
  checkTurnover(settings, principal, ended);
  if (!space) commit.head.names++;
}

/** The administrator always gets in, since it may have to clear up. */
export async function makeRoomForLogin(
  commit: NamingCommit,
  settings: NamingSettings,
  space: InSpace,
  principal: string,
): Promise<void> {
  const { transaction, head } = commit;
  const { logins, ended } = await countOfPrincipal(transaction, space, principal);
  if (logins >= settings.maxPerPrincipal) {
    const stalest = await findStalestLogins(
      transaction,
      space,
      principal,
      logins - settings.maxPerPrincipal + 1,
    );
    await endHolders(commit, settings, stalest, 'NAME_EVENT_KIND_RELEASED');
  }
  if (principal !== ADMIN) {
    if ((await countIn(commit, space, 'logins')) >= settings.maxNames)
      throw overLimit(`there are ${settings.maxNames} logins already (--max-names)`);
    checkTurnover(settings, principal, ended);
  }
  if (!space) head.logins++;
}

/** Each space has the limit to itself, so that none can use up another's. */
async function countIn(
  { transaction, head }: NamingCommit,
  space: InSpace,
  kind: 'names' | 'logins',
): Promise<number> {
  return space ? countOfSpace(transaction, space.id, kind) : head[kind];
}

export function checkTurnover(
  { maxPerPrincipal }: NamingSettings,
  principal: string,
  ended: number,
): void {
  if (ended >= maxPerPrincipal * ENDED_PER_LIVE)
    throw overLimit(
      `${ended} names, logins, delegations and API keys of ${principal} have ended lately; wait until their tokens have expired (--max-per-principal)`,
    );
}
