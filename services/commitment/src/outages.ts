import type { Clock } from '@entente/runtime';
import type { Writer } from './commit/writer.js';
import { extend, isScheduled } from './model/index.js';
import type { CommitmentSettings } from './settings.js';
import { readOverdueActions } from './sql/entries.js';

/** Well above the time between two looks. */
const PAUSE_MS = 3000;
const AT_ONCE = 1000;

interface Deps {
  writer: Writer;
  settings: Pick<CommitmentSettings, 'commitmentTimeout'>;
}

/** Notices that the process has stood still, as when its machine sleeps, or that its clock has leapt. */
export class Pauses {
  #lookedAtMs: number;
  #count = 0;
  /** By partition: how many it has been told of. Each must hear of one before it judges on. */
  readonly #told = new Map<number, number>();

  constructor(private readonly clock: Clock) {
    this.#lookedAtMs = clock.now();
  }

  /** Call it every second. */
  look(): void {
    const nowMs = this.clock.now();
    if (nowMs - this.#lookedAtMs > PAUSE_MS) this.#count++;
    this.#lookedAtMs = nowMs;
  }

  /** Whether there has been one since the last call for this partition. */
  take(partition: number): boolean {
    this.look();
    const hasPaused = this.#count > (this.#told.get(partition) ?? 0);
    this.#told.set(partition, this.#count);
    return hasPaused;
  }
}

/**
 * Call it before judging what follows an outage of the transport, in which nobody could answer.
 *
 * @param seenMs When the transport last failed to answer. By default, now.
 */
export async function noteOutage(deps: Deps, seenMs?: number): Promise<void> {
  await prolongDeadlines(deps);
  await deps.writer.run(({ head, nowMs }) => {
    head.outageEndedMs = nowMs;
    head.outageSeenMs = Math.min(nowMs, Math.max(head.outageSeenMs ?? 0, seenMs ?? nowMs));
  });
}

/** No action could begin or finish while the service was away, so none is overdue for that. */
export async function prolongDeadlines({ writer, settings }: Deps): Promise<void> {
  for (let after: number | undefined = 0; after !== undefined;) {
    const from: number = after;
    after = await writer.run(async (draft) => {
      const { transaction, nowMs } = draft;
      const entries = draft.admit(await readOverdueActions(transaction, nowMs, from, AT_ONCE));
      for (const entry of entries.filter(({ commitment }) => isScheduled(commitment)))
        draft.apply(entry, extend(entry.commitment, nowMs + settings.commitmentTimeout, nowMs));
      return entries.at(-1)?.commitment.serial;
    });
  }
}
