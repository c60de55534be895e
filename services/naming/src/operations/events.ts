import type { NameEventKind } from '@entente/contracts';
import { toName, type HolderRecord } from '../rules/names.js';
import type { NamingSettings } from '../settings.js';
import { forgetEvents, insertEvents } from '../sql/events.js';
import type { NamingCommit } from '../store.js';

/** Adds an event for each name. */
export async function publish(
  { transaction, head, nowMs }: NamingCommit,
  { maxNameEvents }: NamingSettings,
  kind: NameEventKind,
  names: HolderRecord[],
): Promise<void> {
  if (names.length === 0) return;
  await insertEvents(
    transaction,
    names.map((name) => ({ cursor: ++head.cursor, kind, name: toName(name), atMs: nowMs })),
  );
  if (head.cursor > maxNameEvents) await forgetEvents(transaction, head.cursor - maxNameEvents);
}
