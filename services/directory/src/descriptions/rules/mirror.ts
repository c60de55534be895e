import { isAnonymousName, MAIN_INBOX, type Agent } from '@entente/contracts';
import { described, isSuspended, newEntry, type Entry } from './entry.js';

/** A description stays small, however many inboxes its agent has. */
const MAX_LOCATORS = 100;

/** What an entry should be, given the transport's agent of that name. */
export function mirrored(entry: Entry | undefined, agent: Agent | undefined): Entry | undefined {
  if (!agent) return entry && withoutMailbox(entry);
  const { dialect } = agent.spec!;
  if (!entry && !dialect) return undefined;
  // One side has yet to learn that the name has changed hands.
  if (entry && !isAbout(entry, agent)) return entry.owner ? entry : withoutMailbox(entry);
  const isSuccessor =
    entry?.mailboxId !== undefined &&
    entry.mailboxId !== agent.id &&
    (entry.followsMailbox || dialect !== '');
  const base = !entry ? newEntry(agent.name) : isSuccessor ? emptied(entry, agent.name) : entry;
  const followsMailbox = base.followsMailbox || dialect !== '';
  return described(
    { ...base, followsMailbox, mailboxId: agent.id },
    {
      dialect,
      online: followsMailbox ? agent.connected : base.description.online,
      locators: [MAIN_INBOX, ...agent.inboxes]
        .slice(0, MAX_LOCATORS)
        .map((inbox) => ({ inbox, protocol: dialect || 'grpc' })),
    },
  );
}

export function shouldBePaused(entry: Entry | undefined, agent: Agent): boolean {
  return entry !== undefined && isSuspended(entry.description) && isAbout(entry, agent);
}

/** In open mode the transport tells of no owners, so there a name is all there is to go by. */
function isAbout({ owner, description }: Entry, agent: Agent): boolean {
  if (agent.ownerId === undefined || agent.ownerId === null) return true;
  return owner ? owner.id === agent.ownerId : agent.ownerId === '' || !description.dialect;
}

function withoutMailbox(entry: Entry): Entry | undefined {
  const { name, dialect } = entry.description;
  if (isAnonymousName(name))
    return entry.followsMailbox || entry.mailboxId !== undefined ? undefined : entry;
  if (!entry.followsMailbox || (entry.mailboxId === undefined && !dialect)) return entry;
  return isSuspended(entry.description) ? emptied(entry, name) : undefined;
}

/** All that passes to the next agent of a name is a suspension. */
function emptied(entry: Entry, name: string): Entry {
  const { status, dialect, verified, locators } = entry.description;
  return described(
    { ...newEntry(name, entry.owner), mailboxId: entry.mailboxId },
    { status, dialect, verified, locators },
  );
}
