import { randomUUID } from 'node:crypto';
import { denied, StatusError, type NamingHandlers } from '@entente/contracts';
import type { NamingDeps } from '../deps.js';
import { spaceOf } from '../operations/callers.js';
import { checkNewName } from '../rules/names.js';
import { deleteHolders, findName, saveHolder } from '../sql/holders.js';

/** Names have serial numbers above 0 and logins have 0, so this is counted and listed as neither. */
const NO_SERIAL = -1;

export function reservationHandlers({
  store,
}: Pick<NamingDeps, 'store'>): Pick<NamingHandlers, 'reserveName'> {
  return {
    async reserveName({ name, isReserved }, context) {
      if (!context.rights?.speakForLinks) throw denied('only the door reserves names');
      checkNewName(name);
      await store.write(async ({ transaction, nowMs }) => {
        const space = await spaceOf(transaction, context);
        const found = await findName(transaction, space, name);
        if (found?.origin === 'reserved') {
          if (!isReserved) await deleteHolders(transaction, [found]);
        } else if (isReserved) {
          if (found)
            throw new StatusError('ALREADY_EXISTS', `the name ${found.name} has a holder already`);
          await saveHolder(transaction, {
            ...{ id: randomUUID(), name, space, origin: 'reserved', serial: NO_SERIAL },
            ...{ principal: '', trustLevel: 0, grants: [], baseId: '', base: '' },
            ...{ createdAtMs: nowMs, mentionedUntilMs: 0 },
          });
        }
      });
      return {};
    },
  };
}
