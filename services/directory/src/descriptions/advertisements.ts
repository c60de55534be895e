import { denied, nameKey, shown, StatusError, type Origin } from '@entente/contracts';
import type { KqmlMessage } from '@entente/kqml';
import type { DescriptionsDeps } from './deps.js';
import { blankFor, entryFor, putAsHolder } from './holders.js';
import { checkAgentName } from './rules/checks.js';
import { described, isSuspended, modified, type Entry, type Modification } from './rules/entry.js';
import { Filter } from './rules/filter.js';
import { mirrored } from './rules/mirror.js';
import { searchAll } from './search.js';

type Deps = Pick<
  DescriptionsDeps,
  'naming' | 'readLimits' | 'reader' | 'settings' | 'stopping' | 'transport' | 'writer'
>;

export interface Provider {
  name: string;
  online: boolean;
  isSuspended: boolean;
}

/**
 * What agents have advertised, for the facilitator. A refusal is a `StatusError`; after UNAVAILABLE
 * the call may be repeated.
 */
export interface Advertisements {
  /** For the agent of this origin, which gets an entry if it has none. Adding twice does nothing. */
  add(origin: Origin, template: KqmlMessage): Promise<void>;
  /** Sets one attribute, on the same terms as `add`. */
  setAttribute(origin: Origin, name: string, value: string): Promise<void>;
  /** Removes this template, or all of the agent's. Says how many went. */
  remove(origin: Origin, template?: KqmlMessage): Promise<number>;
  /** The agents that have advertised a template that unifies with the message, by name. */
  providersOf(message: KqmlMessage): Promise<Provider[]>;
}

export function advertisementStore(deps: Deps): Advertisements {
  const { writer, settings, transport, naming, stopping: signal } = deps;

  /** Mail can wait, so its sender may have lost the name by now. */
  function checkSender({ agent, verified }: Origin, { owner }: Entry): void {
    if (naming && owner?.id !== verified?.nameId)
      throw denied(`the name ${shown(agent)} is not the sender's`);
  }

  async function modify(origin: Origin, changes: Modification): Promise<void> {
    checkAgentName(origin.agent);
    const [blank, { agents }] = await Promise.all([
      blankFor(deps, origin.agent),
      transport.listAgents({ names: [origin.agent] }, { signal }),
    ]);
    checkSender(origin, blank);
    await writer.run([nameKey(origin.agent)], async (commit) => {
      const known = await entryFor(commit, blank);
      checkSender(origin, known);
      // So that it is a provider, with its presence, by the time the sender hears back.
      const entry = mirrored(known, agents[0]);
      if (!entry || (origin.dialect && !agents[0]))
        throw new StatusError('NOT_FOUND', `no agent is named ${shown(origin.agent)}`);
      await putAsHolder(commit, modified(entry, changes, settings));
    });
  }

  return {
    add: (origin, template) => modify(origin, { addAdvertisements: [template.toString()] }),
    setAttribute: (origin, name, value) => modify(origin, { setAttributes: { [name]: value } }),

    async remove(origin, template) {
      checkAgentName(origin.agent);
      const key = nameKey(origin.agent);
      return writer.run([key], async (commit) => {
        const entry = await commit.entry(key);
        if (!entry) return 0;
        checkSender(origin, entry);
        const left = template
          ? modified(entry, { removeAdvertisements: [template.toString()] }, settings)
          : described(entry, { advertisements: [] });
        commit.put(key, left);
        return entry.description.advertisements.length - left.description.advertisements.length;
      });
    },

    async providersOf(message) {
      const providers: Provider[] = [];
      for await (const entries of searchAll(deps, new Filter().withCapability(message)))
        for (const { description } of entries)
          providers.push({
            name: description.name,
            online: description.online,
            isSuspended: isSuspended(description),
          });
      return providers;
    },
  };
}
