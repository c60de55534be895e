import { hasCode, messageOf, nameKey, pages, pause } from '@entente/contracts';
import type { Name, NameEvent, Naming } from '@entente/contracts';
import type { Transaction } from '@entente/store';
import { emptySpace, type StateContext } from './spaces.js';
import { adoptSpace, liveOwners, lockHead, lockSpace, saveHead } from './sql/spaces.js';
import { saveSpace, type Owner } from './sql/spaces.js';

const RETRY_MS = 250;
const RETRY_REFUSED_MS = 10_000;

/** Passes open-mode state to a name's first holder, and deletes the state of names that end. */
export async function followNames(context: StateContext, naming: Naming): Promise<void> {
  const { database, log, stopping: signal } = context;
  while (!signal.aborted) {
    let delayMs = RETRY_MS;
    try {
      const cursor = await database.transaction(lockHead);
      try {
        for await (const { events } of naming.watchNames({ cursor }, { signal }))
          if (events.length > 0) await apply(context, events);
      } catch (error) {
        if (!hasCode(error, 'OUT_OF_RANGE')) throw error;
        await startOver(context, naming, cursor);
      }
    } catch (error) {
      log.debug({ cause: messageOf(error) }, 'saved state could not follow the names');
      if (hasCode(error, 'PERMISSION_DENIED', 'UNAUTHENTICATED')) delayMs = RETRY_REFUSED_MS;
    }
    await pause(delayMs, signal);
  }
}

function apply({ database, clock }: StateContext, events: readonly NameEvent[]): Promise<void> {
  return database.transaction(async (transaction) => {
    const applied = await lockHead(transaction);
    // Every replica follows the events, and the first to get one applies it.
    for (const { cursor, kind, name } of events.filter(({ cursor }) => cursor > applied)) {
      if (kind === 'NAME_EVENT_KIND_CREATED') await adoptSpace(transaction, ownerFor(name!));
      else if (kind === 'NAME_EVENT_KIND_RELEASED' || kind === 'NAME_EVENT_KIND_REVOKED')
        await end(transaction, ownerFor(name!), clock.now());
      await saveHead(transaction, cursor);
    }
  });
}

/** For when the events since `fromCursor` are no longer to be had. */
async function startOver(
  { database, clock, stopping: signal }: StateContext,
  naming: Naming,
  fromCursor: number,
): Promise<void> {
  const holders = new Map<string, Owner>();
  let cursor: number | undefined;
  for await (const page of pages((pageToken) => naming.listNames({ pageToken }, { signal }))) {
    cursor ??= page.cursor;
    for (const owner of page.names.map(ownerFor)) holders.set(owner.agent, owner);
  }
  await database.transaction(async (transaction) => {
    if ((await lockHead(transaction)) !== fromCursor) return;
    for (const owner of await liveOwners(transaction)) {
      const holder = holders.get(owner.agent);
      if (!owner.id && holder) await adoptSpace(transaction, holder);
      else if (owner.id && owner.id !== holder?.id && owner.serial <= cursor!)
        await end(transaction, owner, clock.now());
    }
    await saveHead(transaction, cursor!);
  });
}

/** The space stays for a time, marked, to refuse a write that was already on its way. */
async function end(transaction: Transaction, owner: Owner, endedMs: number): Promise<void> {
  const space = await lockSpace(transaction, owner);
  await emptySpace(transaction, space);
  await saveSpace(transaction, { ...space, endedMs });
}

function ownerFor({ name, id, serial }: Name): Owner {
  return { agent: nameKey(name), id, serial };
}
