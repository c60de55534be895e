import { overLimit } from '@entente/contracts';
import { ADMIN } from '../rules/principals.js';
import type { NamingSettings } from '../settings.js';
import { countOfPrincipal, findStalestLogins } from '../sql/holders.js';
import type { NamingCommit } from '../store.js';
import { endHolders } from './end.js';

/** Every service holds the ended ids in memory. Ending never fails, so it is creating that is refused. */
const ENDED_PER_LIVE = 10;

export async function makeRoomForName(
  commit: NamingCommit,
  settings: NamingSettings,
  principal: string,
): Promise<void> {
  const { maxNames, maxPerPrincipal } = settings;
  const { names, ended } = await countOfPrincipal(commit.transaction, principal);
  if (commit.head.names >= maxNames)
    throw overLimit(`there are ${maxNames} names already (--max-names)`);
  if (names >= maxPerPrincipal)
    throw overLimit(`${principal} has ${maxPerPrincipal} names already (--max-per-principal)`);
  checkTurnover(settings, principal, ended);
  commit.head.names++;
}

/** The administrator always gets in, since it may have to clear up. */
export async function makeRoomForLogin(
  commit: NamingCommit,
  settings: NamingSettings,
  principal: string,
): Promise<void> {
  const { transaction, head } = commit;
  const { logins, ended } = await countOfPrincipal(transaction, principal);
  if (logins >= settings.maxPerPrincipal) {
    const stalest = await findStalestLogins(
      transaction,
      principal,
      logins - settings.maxPerPrincipal + 1,
    );
    await endHolders(commit, settings, stalest, 'NAME_EVENT_KIND_RELEASED');
  }
  if (principal !== ADMIN) {
    if (head.logins >= settings.maxNames)
      throw overLimit(`there are ${settings.maxNames} logins already (--max-names)`);
    checkTurnover(settings, principal, ended);
  }
  head.logins++;
}

function checkTurnover(
  { maxPerPrincipal }: NamingSettings,
  principal: string,
  ended: number,
): void {
  if (ended >= maxPerPrincipal * ENDED_PER_LIVE)
    throw overLimit(
      `${ended} names, logins and delegations of ${principal} have ended lately; wait until their tokens have expired (--max-per-principal)`,
    );
}
