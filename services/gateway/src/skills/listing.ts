// Keeps the skills of legacy agents' entries in the directory as this gateway's file has them.
import { isDeepStrictEqual } from 'node:util';
import {
  abortingWith,
  attempts,
  hasCode,
  isTransient,
  messageOf,
  pages,
  pause,
} from '@entente/contracts';
import type { Condition, Description, Directory } from '@entente/contracts';
import type { Logger } from '@entente/runtime';
import { CASA } from '../casa/settings.js';
import { COMPANIONS } from '../companions/settings.js';
import { JATLITE } from '../jatlite/settings.js';
import { TRIPS } from '../trips/settings.js';
import type { LegacySkills } from './legacy-skills.js';

/** During an update, a replica with the former file may have had the last word. */
const COMPARE_EVERY_MS = 60_000;
const OWN_DIALECTS = [CASA, COMPANIONS, JATLITE, TRIPS];
const HAS_DIALECT: Condition = { field: 'dialect', present: true };

/** Resolves when `stopping` aborts. */
export async function keepListed(
  skills: LegacySkills,
  directory: Directory,
  log: Logger,
  stopping: AbortSignal,
): Promise<void> {
  async function putRight({ name, dialect, skills: listed }: Description): Promise<void> {
    const declared = skills.of(name).map(({ name, description, schema }) => ({
      ...{ name, description },
      ...{ inputSchema: JSON.stringify(schema), outputSchema: '' },
    }));
    if (!OWN_DIALECTS.includes(dialect) || isDeepStrictEqual(listed, declared)) return;
    try {
      await directory.modifyDescription(
        { name, skills: { skills: declared } },
        { signal: stopping },
      );
    } catch (error) {
      if (isTransient(error) || stopping.aborted) throw error;
      if (!hasCode(error, 'NOT_FOUND'))
        log.warn(
          { agent: name, cause: messageOf(error) },
          "could not list a legacy agent's skills",
        );
    }
  }

  /** Gives the cursor from which a watch misses nothing. */
  async function compare(...conditions: Condition[]): Promise<number> {
    const request = { query: { conditions, capability: '' }, localOnly: true };
    let first: number | undefined;
    for await (const { descriptions, cursor } of pages((pageToken) =>
      directory.searchDescriptions({ ...request, pageToken }, { signal: stopping }),
    )) {
      first ??= cursor;
      for (const description of descriptions) await putRight(description);
    }
    return first!;
  }

  async function followNewcomers(cursor: number): Promise<void> {
    const { signal } = abortingWith(stopping, AbortSignal.timeout(COMPARE_EVERY_MS));
    const query = { conditions: [HAS_DIALECT], capability: '' };
    for await (const { events } of directory.watchDescriptions({ query, cursor }, { signal }))
      for (const { kind, description } of events)
        // Only where there are none, or two replicas with different files would never be done.
        if (kind !== 'DESCRIPTION_EVENT_KIND_REMOVED' && description!.skills.length === 0)
          await putRight(description!);
  }

  for await (const attempt of attempts(stopping)) {
    try {
      const cursor = await compare({ field: 'skill', present: true }, HAS_DIALECT);
      for (const agent of skills.agents) await compare({ field: 'name', equals: agent });
      attempt.reset();
      await (skills.agents.length > 0
        ? followNewcomers(cursor)
        : pause(COMPARE_EVERY_MS, stopping));
    } catch (error) {
      // A platform may have no directory, or one that knows no skills yet.
      if (hasCode(error, 'UNIMPLEMENTED', 'INVALID_ARGUMENT'))
        await pause(COMPARE_EVERY_MS, stopping);
      else log.debug({ cause: messageOf(error) }, 'stopped following the directory');
    }
  }
}
