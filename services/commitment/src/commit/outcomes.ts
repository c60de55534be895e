import { nameKey } from '@entente/contracts';
import type { Transaction } from '@entente/store';
import { DEADLINE_PASSED, hasEnded, type Commitment, type Transition } from '../model/index.js';
import { UNTRACKED } from '../rules/checks.js';
import type { Entry } from '../rules/entry.js';
import { endingNotice, failureNotice, type Notice } from '../rules/notices.js';
import { isUnjudgeable } from '../rules/progress.js';
import type { Head } from '../sql/head.js';
import { queueNotices, readWanted, wantedKey } from '../sql/notices.js';
import { addTallies, NO_TALLY, type DebtorTally } from '../sql/records.js';

/** What follows from one transaction's changes: the debtors' figures, and the notices. */
export class Outcomes {
  created = 0;
  /** Questions that there was no room to track. */
  refused = 0;
  readonly ended: Commitment[] = [];
  readonly notices: Notice[] = [];
  readonly #tallies = new Map<string, DebtorTally>();

  constructor(private readonly tellsLegacyAgents: boolean) {}

  note(before: Commitment | undefined, { commitment, happenings }: Transition): void {
    if (!before) this.created++;
    if (!hasEnded(commitment)) return;
    // It says nothing of its debtor, and a notice of it would take room too.
    if (!before && commitment.reason === UNTRACKED) return void this.refused++;
    if (happenings.some(({ kind }) => kind === 'failed'))
      this.notices.push(failureNotice(commitment));
    if (before && hasEnded(before)) this.#count(before, -1);
    else this.ended.push(commitment);
    this.#count(commitment, 1);
  }

  async save(transaction: Transaction, nowMs: number, head: Head): Promise<void> {
    addTallies(transaction, [...this.#tallies.values()], nowMs);
    if (this.ended.length === 0) return;
    const parties = new Set(this.ended.flatMap(({ debtor, creditor }) => [debtor, creditor]));
    const wanted = await readWanted(transaction, parties);
    if (wanted.size > 0 || this.tellsLegacyAgents)
      for (const commitment of this.ended) this.#addNotices(commitment, wanted, !head.isSecure);
    queueNotices(transaction, this.notices, nowMs, head.bytes);
  }

  #addNotices(commitment: Commitment, wanted: Map<string, string[]>, isOpenMode: boolean): void {
    const { debtor, creditor, state } = commitment;
    const hasOneParty = debtor === '' || nameKey(debtor) === nameKey(creditor);
    for (const side of hasOneParty ? (['creditor'] as const) : (['creditor', 'debtor'] as const)) {
      // In open mode a party may still have the id that it had in secure mode, but asks with none.
      const byName = isOpenMode ? wanted.get(wantedKey(commitment[side])) : undefined;
      const states = byName ?? wanted.get(wantedKey(commitment[side], commitment[`${side}Id`]));
      if (states?.includes(state)) this.notices.push(endingNotice(commitment, side));
      else if (this.tellsLegacyAgents && state === 'violated')
        this.notices.push({ ...endingNotice(commitment, side), isForLegacy: true });
    }
  }

  #count(commitment: Commitment, by: 1 | -1): void {
    const { debtor, debtorId = '', state, createdAtMs, endedAtMs, lateAtMs } = commitment;
    if (debtor === '') return;
    const key = wantedKey(debtor, debtorId);
    let tally = this.#tallies.get(key);
    if (!tally) this.#tallies.set(key, (tally = { debtor, debtorId, ...NO_TALLY }));
    if (state === 'cancelled') tally.cancelled += by;
    else if (state === 'violated') tally[lateAtMs === undefined ? 'broken' : 'late'] += by;
    else if (commitment.failed) tally.failed += by;
    else {
      const tookMs = Math.max(0, endedAtMs! - createdAtMs);
      tally.kept += by;
      tally.fulfilMs += by * tookMs;
      tally.maxFulfilMs = Math.max(tally.maxFulfilMs, tookMs);
    }
  }
}

const UNJUDGEABLE = 'it cannot be judged, because copies of the traffic were missed';
const PLATFORM_AWAY = 'its deadline passed while the platform was away';
const PROXY_AWAY = "its deadline passed while the debtor's proxy was away";
/** An agent takes this long to find that the platform is back. */
const RETURN_MS = 2000;

/** Why the entry is to be cancelled rather than violated like this, if it is. */
export function excuseFor(
  { head, cutOff }: { head: Head; cutOff: ReadonlySet<string> },
  entry: Entry,
  { createdAtMs, endedAtMs, reason, debtor, policy }: Commitment,
): string | undefined {
  const { partitions, outageEndedMs = 0, outageSeenMs = outageEndedMs } = head;
  if (isUnjudgeable(partitions, entry, endedAtMs!)) return UNJUDGEABLE;
  if (reason !== DEADLINE_PASSED) return undefined;
  if (policy !== undefined && cutOff.has(nameKey(debtor))) return PROXY_AWAY;
  // A question that the transport has accepted since it last failed is from after the outage.
  const madeByMs = policy === undefined ? outageEndedMs : Math.min(outageSeenMs, outageEndedMs);
  // A deadline that passed before the outage began was judged then.
  const spansOutage = createdAtMs < madeByMs && endedAtMs! <= outageEndedMs + RETURN_MS;
  return spansOutage ? PLATFORM_AWAY : undefined;
}
