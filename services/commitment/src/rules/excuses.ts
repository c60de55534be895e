import { nameKey } from '@entente/contracts';
import { DEADLINE_PASSED, type Commitment } from '../model/index.js';
import type { Head } from '../sql/head.js';
import type { Entry } from './entry.js';
import { isUnjudgeable } from './progress.js';

const UNJUDGEABLE = 'it cannot be judged, because copies of the traffic were missed';
const PLATFORM_AWAY = 'its deadline passed while the platform was away';
const PROXY_AWAY = "its deadline passed while the debtor's proxy was away";
/** An agent takes this long to find that the platform is back. */
const RETURN_MS = 2000;

/** Why the entry is to be cancelled rather than violated like this, if it is. */
export function excuseFor(
  { head: { partitions, outageEndedMs = 0 }, cutOff }: { head: Head; cutOff: ReadonlySet<string> },
  entry: Entry,
  { createdAtMs, endedAtMs, reason, debtor, policy }: Commitment,
): string | undefined {
  if (isUnjudgeable(partitions, entry, endedAtMs!)) return UNJUDGEABLE;
  if (reason !== DEADLINE_PASSED) return undefined;
  if (policy !== undefined && cutOff.has(nameKey(debtor))) return PROXY_AWAY;
  // A deadline that passed before the outage began was judged then.
  const spansOutage = createdAtMs < outageEndedMs && endedAtMs! <= outageEndedMs + RETURN_MS;
  return spansOutage ? PLATFORM_AWAY : undefined;
}
