import { nameKey } from '@entente/contracts';
import type { Name, NameEvent, Naming } from '@entente/contracts';
import { endsName, followNameEvents, type NameFollower } from '@entente/runtime';
import type { Transaction } from '@entente/store';
import { emptyState, type StateContext } from './agent-state.js';
import { adoptState, liveOwners, lockHead, lockState, saveHead } from './sql/agent-states.js';
import { saveState, type StateOwner } from './sql/agent-states.js';

/** Passes open-mode state to a name's first holder, and deletes the state of names that end. */
export function followNames(context: StateContext, naming: Naming): Promise<void> {
  const follower: NameFollower = {
    cursor: () => context.database.transaction(lockHead),
    apply: (events) => apply(context, events),
    startOver: (...listing) => startOver(context, ...listing),
  };
  return followNameEvents(naming, follower, context.log, context.stopping);
}

function apply({ database, clock }: StateContext, events: readonly NameEvent[]): Promise<void> {
  return database.transaction(async (transaction) => {
    const applied = await lockHead(transaction);
    // Every replica follows the events, and the first to get one applies it.
    for (const event of events.filter(({ cursor }) => cursor > applied)) {
      const owner = ownerFor(event.name!);
      if (event.kind === 'NAME_EVENT_KIND_CREATED') await adoptState(transaction, owner);
      else if (endsName(event)) await end(transaction, owner, clock.now());
      await saveHead(transaction, event.cursor);
    }
  });
}

async function startOver(
  { database, clock }: StateContext,
  names: Name[],
  fromCursor: number,
  cursor: number,
): Promise<void> {
  const holders = new Map(names.map(ownerFor).map((owner) => [owner.agent, owner]));
  await database.transaction(async (transaction) => {
    if ((await lockHead(transaction)) !== fromCursor) return;
    for (const owner of await liveOwners(transaction)) {
      const holder = holders.get(owner.agent);
      if (!owner.id && holder) await adoptState(transaction, holder);
      else if (owner.id && owner.id !== holder?.id && owner.serial <= cursor)
        await end(transaction, owner, clock.now());
    }
    await saveHead(transaction, cursor);
  });
}

/** The state stays for a time, marked, to refuse a write that was already on its way. */
async function end(transaction: Transaction, owner: StateOwner, endedMs: number): Promise<void> {
  // It may have been saved in a spell of open mode, and is not for the next holder.
  await adoptState(transaction, owner);
  const state = await lockState(transaction, owner);
  await emptyState(transaction, state);
  await saveState(transaction, { ...state, endedMs });
}

function ownerFor({ name, id, serial }: Name): StateOwner {
  return { agent: nameKey(name), id, serial };
}
