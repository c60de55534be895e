import { attempts, pages, undefinedOn, type Directory, type Query } from '@entente/contracts';
import type { Agents } from './caller.js';

const WITH_SKILLS: Query = { conditions: [{ field: 'skill', present: true }], capability: '' };

/** All the agents of a directory. Those of its parent cannot be sent mail from here. */
export function listedAgents(open: () => Directory | Promise<Directory>): Agents {
  return {
    async *list({ withSkills, ...options }) {
      const directory = await open();
      const request = { query: withSkills ? WITH_SKILLS : null, localOnly: true, pageSize: 1000 };
      const found = pages((pageToken) =>
        directory.searchDescriptions({ ...request, pageToken }, options),
      );
      for await (const { descriptions } of found) yield* descriptions;
    },

    async find(name, options) {
      const found = await (
        await open()
      )
        .getDescription({ name, localOnly: true }, options)
        .catch(undefinedOn('NOT_FOUND'));
      return found?.description ?? undefined;
    },

    watch: (look, signal) => void watch(open, look, signal),
  };
}

/** Each watch begins with a response, so it needs no cursor to make up for a break. */
async function watch(
  open: () => Directory | Promise<Directory>,
  look: () => void,
  signal: AbortSignal,
): Promise<void> {
  for await (const attempt of attempts(signal, { maxDelayMs: 3000 })) {
    try {
      const directory = await open();
      for await (const _ of directory.watchDescriptions({ query: WITH_SKILLS }, { signal })) {
        attempt.reset();
        look();
      }
    } catch {
      // The next call of a tool says what is wrong.
    }
  }
}
