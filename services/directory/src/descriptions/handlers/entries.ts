import { failedPrecondition, invalid, nameKey, shown, speaksFor } from '@entente/contracts';
import type { Description, DirectoryHandlers } from '@entente/contracts';
import type { DescriptionsDeps } from '../deps.js';
import { blankFor, entryFor, putAsHolder } from '../holders.js';
import type { Reconciler } from '../reconciler.js';
import { checkMayChange } from '../rules/authority.js';
import { checkAgentName, notListed } from '../rules/checks.js';
import { described, modified, replacement, type Entry, type Limits } from '../rules/entry.js';

type Deps = Pick<DescriptionsDeps, 'naming' | 'settings' | 'stopping' | 'transport' | 'writer'>;

type EntryHandlers = Pick<
  DirectoryHandlers,
  'registerDescription' | 'modifyDescription' | 'deregisterDescription'
>;

export function entryHandlers(deps: Deps, reconciler: Reconciler): EntryHandlers {
  const { writer, settings } = deps;
  return {
    async registerDescription({ description }, call) {
      if (!description) throw invalid('the description is missing');
      const { name = '' } = description;
      checkAgentName(name);
      const blank = await blankFor(deps, name, call);
      checkMayChange(call.caller, blank);
      const stored = await writer.run([nameKey(name)], async (commit) =>
        putAsHolder(commit, registered(await entryFor(commit, blank), description, settings)),
      );
      reconciler.hint([name]);
      return { description: stored.description };
    },

    async modifyDescription({ name, ...changes }, { caller, rights }) {
      checkAgentName(name);
      const key = nameKey(name);
      // A link is described as soon as it has its mailbox.
      if (rights?.speakForLinks) await reconciler.compare([key]);
      return writer.run([key], async (commit) => {
        const entry = await commit.entry(key);
        if (!entry) throw notListed(name);
        if (!speaksFor(rights, entry.description.dialect)) checkMayChange(caller, entry);
        return { description: commit.put(key, modified(entry, changes, settings)).description };
      });
    },

    async deregisterDescription({ name }, { caller }) {
      checkAgentName(name);
      const key = nameKey(name);
      await writer.run([key], async (commit) => {
        const entry = await commit.entry(key);
        if (!entry) throw notListed(name);
        checkMayChange(caller, entry);
        if (entry.description.dialect)
          throw failedPrecondition(
            `${shown(name)} is a legacy agent, and is listed for as long as it has its name; tell it to quit`,
          );
        await commit.remove(key);
      });
      return {};
    },
  };
}

/** From here on it stays until it is deregistered, unless it is a legacy agent. */
export function registered(entry: Entry, given: Partial<Description>, limits: Limits): Entry {
  const next = modified(entry, replacement(entry.description, given), limits);
  return entry.followsMailbox && !entry.description.dialect
    ? described({ ...next, followsMailbox: false }, { online: false })
    : next;
}
