import { checkAmount, failedPrecondition } from '@entente/contracts';
import type { Draft } from '../commit/draft.js';
import type { CommitmentDeps } from '../deps.js';
import { hasEnded } from '../model/index.js';
import { awaitTraffic } from '../reading/catch-up.js';
import { Judge } from '../reading/judge.js';
import { isVisible, unknown, type Access } from '../rules/access.js';
import type { Entry } from '../rules/entry.js';
import { readEntries } from '../sql/entries.js';

type Deps = Pick<
  CommitmentDeps,
  'database' | 'isSecure' | 'log' | 'rules' | 'settings' | 'transport' | 'writer'
>;

const CATCH_UP_MS = 5000;

function checkSeen(entry: Entry | undefined, id: number, access: Access): Entry {
  if (!entry) throw unknown(id);
  const { commitment } = entry;
  if (isVisible(commitment, access.visibleIds)) return entry;
  if (access.isDebtor(commitment) || access.isCreditor(commitment)) return entry;
  throw unknown(id);
}

export async function readEntry({ database }: Deps, access: Access, id: number): Promise<Entry> {
  const [entry] = await readEntries(database, [checkAmount('id', id)]);
  return checkSeen(entry, id, access);
}

export async function loadEntry(draft: Draft, access: Access, id: number): Promise<Entry> {
  await draft.load([checkAmount('id', id)]);
  return checkSeen(draft.get(id), id, access);
}

/** Changes a commitment after the messages accepted so far, and its deadline, have had their say. */
export async function editInTurn<T>(
  deps: Deps,
  access: Access,
  id: number,
  edit: (draft: Draft, entry: Entry) => T,
): Promise<T> {
  const { commitment, lane } = await readEntry(deps, access, id);
  const marks = hasEnded(commitment) ? [] : await awaitTraffic(deps, lane, CATCH_UP_MS);
  return deps.writer.run(async (draft) => {
    for (const [partition, mark] of marks) new Judge(deps, draft, partition).pass(mark);
    const entry = await loadEntry(draft, access, id);
    draft.catchUp(entry);
    return edit(draft, entry);
  });
}

export function checkOutstanding({ commitment }: Entry): void {
  if (hasEnded(commitment))
    throw failedPrecondition(`commitment ${commitment.serial} is ${commitment.state} already`);
}
