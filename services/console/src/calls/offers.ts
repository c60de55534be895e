import { nameKey, undefinedOn } from '@entente/contracts';
import { z } from 'zod';
import type { OfferCalls } from '../offer-views.js';
import { isAdministrator, TEXT, type CallHandlers } from './call.js';

const MAX_NAMES = 100;

export const OFFER_CALLS: Pick<CallHandlers, keyof OfferCalls> = {
  listSkills: {
    request: z.object({ agent: TEXT }),
    async answer({ agent }, { clients, signal }) {
      const found = await clients.directory
        .getDescription({ name: agent, localOnly: true }, { signal })
        .catch(undefinedOn('NOT_FOUND'));
      return found?.description?.skills ?? [];
    },
  },

  getDoorways: {
    request: z.object({ names: z.array(TEXT).min(1).max(MAX_NAMES) }),
    async answer({ names }, { clients: { door }, caller, signal }) {
      const keys = new Set(names.map(nameKey));
      const isWanted = ({ name }: { name: string }): boolean => keys.has(nameKey(name));
      const { exposures } = await door.listExposures({ names }, { signal });
      const isRestricted = !isAdministrator(caller);
      const links = isRestricted ? [] : (await door.listLinks({}, { signal })).links;
      return { exposures, links: links.filter(isWanted), isRestricted };
    },
  },
};
