import {
  hasCode,
  isTransient,
  messageOf,
  nameKey,
  pages,
  pause,
  type NameEvent,
  type Naming,
} from '@entente/contracts';
import type { Change } from './change.js';
import type { Core } from './core.js';
import { Filter } from './rules/filter.js';
import { termOf } from './rules/terms.js';
import { searchAll } from './search.js';
import { readHead } from './sql/head.js';

const RETRY_MS = 250;
const RETRY_REFUSED_MS = 10_000;

/** Removes the entries of names that have ended, until the replica stops. */
export async function followNames(core: Core, naming: Naming): Promise<void> {
  const { writer, reader, log, stopping: signal } = core;
  while (!signal.aborted) {
    let delayMs = RETRY_MS;
    try {
      const { namesCursor: cursor } = await readHead(reader);
      try {
        for await (const { events } of naming.watchNames({ cursor }, { signal }))
          if (events.length > 0) await writer.run([], (change) => apply(change, events));
      } catch (error) {
        if (!hasCode(error, 'OUT_OF_RANGE')) throw error;
        await startOver(core, naming);
      }
    } catch (error) {
      log.debug({ cause: messageOf(error) }, 'could not follow the names');
      if (!isTransient(error)) delayMs = RETRY_REFUSED_MS;
    }
    await pause(delayMs, signal);
  }
}

async function apply(change: Change, events: readonly NameEvent[]): Promise<void> {
  for (const { cursor, kind, name } of events) {
    change.head.namesCursor = Math.max(change.head.namesCursor, cursor);
    if (kind === 'NAME_EVENT_KIND_RELEASED' || kind === 'NAME_EVENT_KIND_REVOKED')
      await removeIfOwned(change, name!.name, name!.id);
  }
}

async function removeIfOwned(change: Change, name: string, ownerId: string): Promise<void> {
  if ((await change.entry(nameKey(name)))?.owner?.id === ownerId)
    await change.remove(nameKey(name));
}

async function startOver(core: Core, naming: Naming): Promise<void> {
  const { writer, reader, stopping: signal } = core;
  const living = new Set<string>();
  let cursor = Infinity;
  for await (const page of pages((pageToken) => naming.listNames({ pageToken }, { signal }))) {
    cursor = Math.min(cursor, page.cursor);
    for (const { id } of page.names) living.add(id);
  }
  for await (const entries of searchAll(reader, new Filter().withTerm(termOf('verified', 'true'))))
    await writer.run([], async (change) => {
      for (const { owner, description } of entries)
        if (owner!.serial <= cursor && !living.has(owner!.id))
          await removeIfOwned(change, description.name, owner!.id);
    });
  await writer.run([], ({ head }) => void (head.namesCursor = cursor));
}
