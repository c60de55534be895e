import { listAll, nameKey } from '@entente/contracts';
import type { CommitmentDeps } from '../deps.js';
import { readDue } from '../sql/entries.js';
import { FIRED_AT_ONCE } from './judge.js';

type Deps = Pick<CommitmentDeps, 'clock' | 'database' | 'transport'>;

/** The name keys of the debtors that are due to answer, and whose mail no proxy is passing on. */
export async function findCutOff(
  deps: Deps,
  partition: number,
  signal: AbortSignal,
): Promise<string[]> {
  const { clock, database, transport } = deps;
  const debtors = new Set<string>();
  const now = { own: clock.now(), shared: clock.now() };
  for (const { commitment } of await readDue(database, partition, now, FIRED_AT_ONCE))
    if (commitment.policy !== undefined && commitment.debtor) debtors.add(commitment.debtor);
  if (debtors.size === 0) return [];
  const guarded = await listAll('names', (pageToken) =>
    transport.listProtectedNames({ names: [...debtors], pageToken }, { signal }),
  );
  return guarded
    .filter(({ hasReader, waiting }) => !hasReader && waiting > 0)
    .map(({ name }) => nameKey(name));
}
