import { checkName, type CallContext, type ProtectedName } from '@entente/contracts';
import type { ProxyDeps } from './deps.js';
import { checkOwner, notProtected } from './rules/access.js';
import { newRecord, type ProtectionRecord } from './rules/record.js';
import { lockHead, saveRevision } from './sql/head.js';
import { clearRecord, readRecord, saveRecord } from './sql/protections.js';

type Deps = Pick<ProxyDeps, 'clock' | 'store' | 'transport'>;

/** Other changes wait for the lock meanwhile. */
const TRANSPORT_TIMEOUT_MS = 4000;

/** Gets undefined if the name is not protected, and gives that to end its protection. */
export type RecordChange = (record: ProtectionRecord | undefined) => ProtectionRecord | undefined;

export async function findProtected(
  { transport }: Deps,
  name: string,
): Promise<ProtectedName | undefined> {
  const signal = AbortSignal.timeout(TRANSPORT_TIMEOUT_MS);
  return (await transport.listProtectedNames({ names: [name] }, { signal })).names[0];
}

/**
 * The transport knows which names are protected, and our store how. Both change under one lock,
 * and the transport takes rulings only by a record that is as new as the revision that it has.
 *
 * @param ownerId The holder that the change is for, if it must be that one.
 */
export async function changeRecord(
  deps: Deps,
  name: string,
  change: RecordChange,
  ownerId = '',
): Promise<ProtectionRecord | undefined> {
  const { store, transport, clock } = deps;
  const changed = await store.transaction(async (transaction) => {
    const head = await lockHead(transaction);
    const enforced = await findProtected(deps, name);
    const stored = await readRecord(transaction, name);
    // A record can be left over from an earlier holder, or be missing after a restore.
    const isOwn = stored && ['', enforced?.ownerId].includes(stored.ownerId);
    const current = enforced && (isOwn ? stored : newRecord(enforced.name, clock.now()));
    const wanted = change(current);
    if (wanted && wanted === stored && stored.revision >= enforced!.revision) return stored;

    const lastRevision = Math.max(stored?.revision ?? 0, enforced?.revision ?? 0);
    const revision = wanted ? lastRevision + 1 : 0;
    const signal = AbortSignal.timeout(TRANSPORT_TIMEOUT_MS);
    if (wanted || enforced) await transport.setProtection({ name, revision, ownerId }, { signal });
    await saveRevision(transaction, head.revision + 1);
    if (!wanted) return void (await clearRecord(transaction, name));
    const holder = (await findProtected(deps, name))?.ownerId ?? '';
    const record = { ...wanted, revision, ownerId: holder };
    await saveRecord(transaction, record);
    return record;
  });
  // The change has been made, and the upkeep notes it if this cannot.
  await store.noteRevision().catch(() => {});
  return changed;
}

/** The record that is in force at this revision of the transport's, or a later one. */
export async function recordFor(
  deps: Deps,
  { name, revision }: Pick<ProtectedName, 'name' | 'revision'>,
): Promise<ProtectionRecord | undefined> {
  const stored = await readRecord(deps.store, name);
  if (stored && stored.revision >= revision) return stored;
  // A change is about to be committed, or has failed halfway.
  return changeRecord(deps, name, (record) => record);
}

/** For a call that only looks. */
export async function lookUp(
  deps: Deps,
  name: string,
  { caller }: CallContext,
): Promise<{ enforced: ProtectedName; record: ProtectionRecord }> {
  checkName('the agent name', name);
  checkOwner(caller, name, 'read', 'manage');
  const enforced = await findProtected(deps, name);
  const record = enforced && (await recordFor(deps, enforced));
  if (!record) throw notProtected(name);
  return { enforced, record };
}
