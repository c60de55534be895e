import {
  enumConstant,
  nameKey,
  undefinedOn,
  type Agent,
  type Description,
} from '@entente/contracts';
import { z } from 'zod';
import { clipped } from '../traffic/message-view.js';
import type { AgentView, Failure, PromiseRecord } from '../views.js';
import { COUNT, firstPages, isAdministrator, TEXT, toFailure } from './call.js';
import type { CallHandlers, Visit } from './call.js';

const MAX_PAGES = 5;
const MAX_SHOWN = 100;
const DIRECTORY_TIMEOUT_MS = 3000;

interface Known {
  mailbox?: Agent;
  entry?: Description;
}

export const AGENT_CALLS: Pick<
  CallHandlers,
  'listAgents' | 'getAgent' | 'getRecords' | 'controlAgent'
> = {
  listAgents: {
    request: z.object({ search: TEXT, offset: COUNT, limit: COUNT.max(MAX_SHOWN) }),
    async answer({ search, offset, limit }, visit) {
      const [{ mailboxes, isPartial }, { entries, failure }] = await Promise.all([
        readMailboxes(visit, search.trim()),
        readEntries(visit, search.trim()),
      ]);
      const known = new Map<string, Known>();
      for (const mailbox of mailboxes) known.set(nameKey(mailbox.name), { mailbox });
      for (const entry of entries)
        known.set(nameKey(entry.name), { ...known.get(nameKey(entry.name)), entry });
      const words = nameKey(search).split(/\s+/).filter(Boolean);
      const exact = nameKey(search.trim());
      // A link to an agent searches for its name, so that one must be on the first page.
      const matching = [...known]
        .sort(([a], [b]) => (a === exact || (b !== exact && a < b) ? -1 : 1))
        .map(([, one]) => one)
        .filter((one) => hasWords(toAgentView(one, visit), words));
      const shown = matching.slice(offset, offset + limit);
      if (isPartial) await addMailboxes(visit, shown);
      return {
        agents: shown.map((one) => toAgentView(one, visit)),
        matching: matching.length,
        isPartial,
        directoryFailure: failure,
      };
    },
  },

  getAgent: {
    request: z.object({ name: TEXT }),
    async answer({ name }, visit) {
      const { clients, signal } = visit;
      const soon = { signal: AbortSignal.timeout(DIRECTORY_TIMEOUT_MS) };
      const [{ agents }, found] = await Promise.all([
        clients.transport.listAgents({ names: [name] }, { signal }),
        // The list beside it says if the directory is away.
        clients.directory.getDescription({ name, localOnly: true }, soon).catch(() => undefined),
      ]);
      const known = { mailbox: agents[0], entry: found?.description ?? undefined };
      return { agent: known.mailbox || known.entry ? toAgentView(known, visit) : undefined };
    },
  },

  getRecords: {
    request: z.object({ names: z.array(TEXT).max(MAX_SHOWN) }),
    async answer({ names }, { clients, caller, signal }) {
      // Asking for the others would only fill the audit log with refusals.
      const visible = names.filter((name) => mayLookAt(name, caller));
      const records = visible.map(async (debtor): Promise<[string, PromiseRecord][]> => {
        const record = await clients.commitments
          .getDebtorRecord({ debtor }, { signal })
          .catch(undefinedOn('NOT_FOUND', 'INVALID_ARGUMENT'));
        return record ? [[debtor, record]] : [];
      });
      return (await Promise.all(records)).flat();
    },
  },

  controlAgent: {
    request: z.object({ name: TEXT, command: z.enum(['suspend', 'resume', 'quit']) }),
    async answer({ name, command }, { clients, signal }) {
      const { outcome } = await clients.directory.controlAgent(
        { name, command: enumConstant(command, 'LIFECYCLE_COMMAND_') },
        { signal },
      );
      return { outcome };
    },
  },
};

async function readMailboxes(
  { clients: { transport }, signal }: Visit,
  search: string,
): Promise<{ mailboxes: Agent[]; isPartial: boolean }> {
  const { pages, isPartial } = await firstPages(MAX_PAGES, (pageToken) =>
    transport.listAgents({ pageToken }, { signal }),
  );
  if (isPartial && search) pages.push(await transport.listAgents({ names: [search] }, { signal }));
  return { mailboxes: pages.flatMap(({ agents }) => agents), isPartial };
}

/** For entries whose mailboxes lie beyond those that were read. */
async function addMailboxes({ clients, signal }: Visit, shown: Known[]): Promise<void> {
  const lacking = new Map(
    shown.flatMap((one) => (one.mailbox ? [] : [[nameKey(one.entry!.name), one]])),
  );
  if (lacking.size === 0) return;
  const { agents } = await clients.transport.listAgents({ names: [...lacking.keys()] }, { signal });
  for (const mailbox of agents) lacking.get(nameKey(mailbox.name))!.mailbox = mailbox;
}

/** The list is of use without the directory, so its failure is only reported. */
async function readEntries(
  { clients: { directory } }: Visit,
  search: string,
): Promise<{ entries: Description[]; failure?: Failure }> {
  const signal = AbortSignal.timeout(DIRECTORY_TIMEOUT_MS);
  const request = { pageSize: 1000, localOnly: true };
  try {
    const { pages, isPartial } = await firstPages(MAX_PAGES, (pageToken) =>
      directory.searchDescriptions({ ...request, pageToken }, { signal }),
    );
    const query = { conditions: [{ field: 'name', prefix: search }], capability: '' };
    if (isPartial && search)
      pages.push(await directory.searchDescriptions({ ...request, query }, { signal }));
    return { entries: pages.flatMap(({ descriptions }) => descriptions) };
  } catch (error) {
    return { entries: [], failure: toFailure(error) };
  }
}

function mayLookAt(name: string, caller: Visit['caller']): boolean {
  return isAdministrator(caller) || nameKey(caller?.name ?? '') === nameKey(name);
}

function toAgentView({ mailbox, entry }: Known, { caller }: Visit): AgentView {
  const { name } = (mailbox ?? entry)!;
  const dialect = mailbox?.spec?.dialect ?? entry!.dialect;
  const isSuspended = mailbox?.paused || entry?.status === 'AGENT_STATUS_SUSPENDED';
  const isOnline = entry?.online ?? mailbox!.connected;
  const about: [string, string][] = entry
    ? [
        ['Display name', entry.displayName],
        ['Summary', entry.summary],
        ['Type', entry.type],
        ['Vendor', entry.vendor],
        ['Version', entry.version],
        ['Autonomy', entry.autonomy],
        ...Object.entries(entry.attributes),
      ]
    : [];
  return {
    name,
    dialect: dialect || 'grpc',
    presence: isSuspended ? 'suspended' : isOnline ? 'online' : 'offline',
    // In secure mode, only a legacy agent can have a mailbox without a credential.
    isVerified: caller !== undefined && !dialect,
    isProtected: mailbox?.isProtected ?? false,
    waiting: mayLookAt(name, caller) ? (mailbox?.waiting ?? 0) : undefined,
    inboxes: mailbox?.inboxes ?? [],
    advertisements: entry?.advertisements ?? [],
    skills: entry?.skills.map((skill) => skill.name) ?? [],
    about: about.filter(([, text]) => text).map(([label, text]) => [label, clipped(text)]),
  };
}

function hasWords(agent: AgentView, words: string[]): boolean {
  if (words.length === 0) return true;
  const { name, dialect, presence, advertisements, skills, about } = agent;
  const text = nameKey([name, dialect, presence, advertisements, skills, about].flat(2).join('\n'));
  return words.every((word) => text.includes(word));
}
