import { inboxOfLabel, isAnonymousName, listAll, nameKey, undefinedOn } from '@entente/contracts';
import type { CommitmentDeps } from './deps.js';
import { designate, type Commitment } from './model/index.js';
import { awaitTraffic } from './reading/catch-up.js';
import { EVERY_PARTITION } from './rules/entry.js';
import { readWithoutDeadline } from './sql/entries.js';

type Deps = Pick<
  CommitmentDeps,
  'clock' | 'database' | 'idOf' | 'isSecure' | 'stopping' | 'transport' | 'writer'
>;

const AT_ONCE = 1000;
const CATCH_UP_MS = 5000;
/** What is looked up in a round says nothing of an agent or an inbox that came after it began. */
const MIN_AGE_MS = 60_000;
/** An agent with a made-up name takes it again after a pause, such as its machine's sleep. */
const MAX_ABSENCE_MS = 86_400_000;

/** Since when each debtor with a made-up name has been missing, by name key. */
export type Absences = ReadonlyMap<string, number>;

/**
 * Cancels the commitments that have no deadline, and that nobody is left to wait for or to keep.
 * Give it what the round before returned.
 */
export async function cancelAbandoned(deps: Deps, earlier: Absences): Promise<Absences> {
  const { clock, database, writer, stopping } = deps;
  const presence = new Presence(deps, earlier);
  const madeByMs = clock.now() - MIN_AGE_MS;
  for (let after = 0; !stopping.aborted;) {
    const entries = await readWithoutDeadline(database, after, AT_ONCE);
    if (entries.length === 0) break;
    after = entries.at(-1)!.commitment.serial;
    const reasons = new Map<number, string>();
    for (const { commitment } of entries) {
      if (commitment.createdAtMs > madeByMs) continue;
      const reason = await whyAbandoned(commitment, presence);
      if (reason) reasons.set(commitment.serial, reason);
    }
    if (reasons.size === 0) continue;
    // An answer that came before its asker left still counts.
    await awaitTraffic(deps, EVERY_PARTITION, CATCH_UP_MS);
    await writer.run(async (draft) => {
      await draft.load([...reasons.keys()]);
      for (const [serial, reason] of reasons) {
        const entry = draft.get(serial);
        if (entry)
          draft.apply(entry, designate(entry.commitment, 'cancelled', draft.nowMs, reason));
      }
    });
  }
  return presence.absences;
}

async function whyAbandoned(
  commitment: Commitment,
  presence: Presence,
): Promise<string | undefined> {
  const { debtor, debtorId, creditor, policy, label = '' } = commitment;
  if (policy === undefined)
    return (await presence.mayReturn(debtor, debtorId))
      ? undefined
      : 'the debtor has gone for good';
  const inbox = inboxOfLabel(label);
  const isWaiting =
    (await presence.exists(creditor)) && (!inbox || (await presence.mayHave(creditor, inbox)));
  return isWaiting ? undefined : 'the creditor has gone';
}

/** Asks about each name once in a round. */
class Presence {
  readonly absences = new Map<string, number>();
  readonly #agents = new Map<string, boolean>();
  readonly #inboxes = new Map<string, Set<string>>();
  readonly #ids = new Map<string, string | undefined>();

  constructor(
    private readonly deps: Deps,
    private readonly earlier: Absences,
  ) {}

  exists(name: string): Promise<boolean> {
    const { transport, stopping: signal } = this.deps;
    return once(this.#agents, name, async () => {
      const { agents } = await transport.listAgents({ names: [name] }, { signal });
      return agents.length > 0;
    });
  }

  async mayHave(agent: string, inbox: string): Promise<boolean> {
    const { transport, stopping: signal } = this.deps;
    // That one agent cannot be looked into must not end the round.
    const inboxes = await once(this.#inboxes, agent, async () => {
      const all = await listAll('inboxes', (pageToken) =>
        transport.listInboxes({ agent, pageToken }, { signal }),
      );
      return new Set(all.map(({ name }) => nameKey(name)));
    }).catch(undefinedOn('PERMISSION_DENIED', 'NOT_FOUND'));
    return inboxes?.has(nameKey(inbox)) ?? true;
  }

  async mayReturn(name: string, id: string | undefined): Promise<boolean> {
    if (isAnonymousName(name)) {
      if (await this.exists(name)) return true;
      const nowMs = this.deps.clock.now();
      const sinceMs = this.earlier.get(nameKey(name)) ?? nowMs;
      this.absences.set(nameKey(name), sinceMs);
      return nowMs - sinceMs < MAX_ABSENCE_MS;
    }
    if (id === undefined || !this.deps.isSecure) return true;
    return (await once(this.#ids, name, () => this.deps.idOf(name))) === id;
  }
}

async function once<T>(known: Map<string, T>, name: string, find: () => Promise<T>): Promise<T> {
  const key = nameKey(name);
  if (!known.has(key)) known.set(key, await find());
  return known.get(key) as T;
}
