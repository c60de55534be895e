import { DEFAULT_SPACE, type Space } from '@entente/contracts';
import { z } from 'zod';
import type { SpaceCalls, SpaceView } from '../space-views.js';
import { isAdministrator, NOTHING, TEXT, type CallHandlers, type Visit } from './call.js';

/** Their use takes a call each. */
const MAX_SHOWN = 20;
const USAGE_TIMEOUT_MS = 2000;

export const SPACE_CALLS: Pick<CallHandlers, keyof SpaceCalls> = {
  countSpaces: {
    request: NOTHING,
    answer: async (_, visit) => ({ count: (await administered(visit)).length }),
  },

  listSpaces: {
    request: z.object({ search: TEXT }),
    async answer({ search }, visit) {
      const isCurrent = ({ name }: Space): number => +(name === (visit.space ?? DEFAULT_SPACE));
      const matching = (await administered(visit))
        .filter(({ name }) => name.includes(search.trim().toLowerCase()))
        .sort((a, b) => isCurrent(b) - isCurrent(a));
      const spaces = matching.slice(0, MAX_SHOWN).map((space) => withUse(space, visit));
      return { spaces: await Promise.all(spaces), matching: matching.length };
    },
  },
};

/** Asking for more than the viewer may see would only fill the audit log with refusals. */
async function administered({ clients: { spaces }, caller, signal }: Visit): Promise<Space[]> {
  if (!isAdministrator(caller)) return [];
  if (!caller?.space) return (await spaces.listSpaces({}, { signal })).spaces;
  return [(await spaces.getSpace({ name: caller.space.name }, { signal })).space!];
}

/** One that sleeps is not asked, since that would wake it. */
async function withUse({ name, isAwake, quotas }: Space, visit: Visit): Promise<SpaceView> {
  if (!quotas) return { name, isAwake };
  if (!isAwake) return { name, isAwake, quotas };
  const { transport } = (await visit.refresh(name)).clients;
  const soon = { signal: AbortSignal.timeout(USAGE_TIMEOUT_MS) };
  const usage = await transport.getUsage({}, soon).catch(() => undefined);
  return { name, isAwake, quotas, used: usage?.used ?? undefined };
}
