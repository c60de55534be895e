import type { Settlement } from '@entente/contracts';
import type { Change } from '../commit/change.js';
import { addRun, includes, type Ranges } from '../rules/ranges.js';
import { findNewerRows } from '../sql/newer-rows.js';

/** Mail from before this process started may have been lost, and its positions used again. */
export async function withoutNewerMail(
  change: Change,
  settlement: Settlement,
): Promise<Settlement> {
  const { inboxId, acceptedUntilMs } = settlement;
  const positions = settlement.positions.filter(Number.isSafeInteger).sort((a, b) => a - b);
  if (positions.length === 0) return settlement;
  const span: [number, number] = [positions[0]!, positions.at(-1)!];
  const newer: Ranges = [];
  for (const row of await findNewerRows(change.transaction, inboxId, span, acceptedUntilMs!))
    addRun(newer, row.first, row.last + 1);
  // What this commit has added is in no row yet.
  const { before } = change.mailboxes.changes.get(inboxId) ?? {};
  const isOld = (position: number): boolean =>
    position < (before?.next ?? Infinity) && !includes(newer, position);
  return { ...settlement, positions: positions.filter(isOld) };
}
