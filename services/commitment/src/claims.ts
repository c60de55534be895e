import { isAnonymousName, nameKey } from '@entente/contracts';
import type { CommitmentHandlers } from '@entente/contracts';
import { wrapEach } from '@entente/runtime';
import type { CommitmentDeps } from './deps.js';
import { readUnowned } from './sql/entries.js';
import { finishClaim, listUnclaimed, readUnclaimed } from './sql/unclaimed.js';

type Deps = Pick<CommitmentDeps, 'database' | 'isSecure' | 'writer'>;

const AT_ONCE = 1000;

/** When an open platform is made secure, what each name has is set aside for its first holder. */
export function noteMode({ writer, isSecure }: Deps): Promise<void> {
  return writer.run(async ({ transaction, head }) => {
    if (isSecure && !head.isSecure) await listUnclaimed(transaction, head.nextSerial);
    head.isSecure = isSecure;
  });
}

/** Gives a holder what its name had in open mode, and says whether there was any such thing. */
export async function claim(
  { database, writer }: Deps,
  name: string,
  id: string,
): Promise<boolean> {
  if (!name || isAnonymousName(name) || (await readUnclaimed(database, name)) === undefined)
    return false;
  for (let hasMore = true; hasMore;) {
    hasMore = await writer.run(async (draft) => {
      const before = await readUnclaimed(draft.transaction, name);
      if (before === undefined) return false;
      const entries = draft.admit(await readUnowned(draft.transaction, name, before, AT_ONCE));
      for (const entry of entries) {
        const owned = { ...entry.commitment };
        if (nameKey(owned.debtor) === nameKey(name)) owned.debtorId ??= id;
        if (nameKey(owned.creditor) === nameKey(name)) owned.creditorId ??= id;
        entry.isReassigned = true;
        draft.replace(entry, owned);
      }
      if (entries.length < AT_ONCE) await finishClaim(draft.transaction, name, id);
      return entries.length === AT_ONCE;
    });
  }
  return true;
}

/** Has each caller claim before its call. A watch needs no claim, since it shows one as a change. */
export function claiming(
  deps: Deps,
  { watchCommitments, ...calls }: CommitmentHandlers,
): CommitmentHandlers {
  const wrapped = wrapEach(calls, (call) => async (request, context) => {
    for (const holder of [context.caller, context.caller?.delegation?.holder])
      if (holder) await claim(deps, holder.name, holder.id);
    return call(request, context);
  });
  return { ...wrapped, watchCommitments };
}
