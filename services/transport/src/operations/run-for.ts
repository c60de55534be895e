import type { CallContext } from '@entente/contracts';
import type { Change } from '../commit/change.js';
import type { Committer } from '../commit/committer.js';
import { bindName } from './names.js';
import { Access } from '../rules/access.js';

/** Runs a caller's operation, which must ask `access` before it touches an agent. */
export function runFor<T>(
  committer: Committer,
  context: CallContext,
  operation: (change: Change, access: Access) => T | Promise<T>,
): Promise<T> {
  const access = new Access(context);
  return committer.run(async (change) => {
    for (const holder of access.holders) await bindName(change, holder);
    return operation(change, access);
  });
}
