import { messageOf, onAbort, Wakeup } from '@entente/contracts';
import { afterStepsBack, onAdvance } from '@entente/runtime';
import type { FacilitatorDeps } from '../deps.js';
import { findDue, retimeBrokerings, surveyBrokerings } from '../sql/brokerings.js';
import { BY_FACILITATOR } from './brokering.js';
import { conclude, forget } from './conclude.js';

type Deps = Pick<
  FacilitatorDeps,
  'brokeredBytes' | 'clock' | 'database' | 'log' | 'producer' | 'settings' | 'stopping'
>;

/** How soon a replica learns of the deadlines of another, which may have died. */
const POLL_MS = 250;
/** Answers that came while no directory was running are read before anyone is called silent. */
const START_GRACE_MS = 1000;
const DUE_AT_ONCE = 100;

/** Ends the brokerings whose time is up, whichever replica began them. */
export class Deadlines {
  /** How many brokerings there were a moment ago. */
  count = 0;
  readonly #wakeup = new Wakeup();
  #wakeAtMs = 0;

  expect(dueAtMs: number): void {
    this.count++;
    if (dueAtMs < this.#wakeAtMs) this.#wakeup.notify();
  }

  /** Resolves once the directory is stopping. */
  async run(deps: Deps): Promise<void> {
    const { clock, stopping, log, database } = deps;
    onAbort(stopping, this.#wakeup.notify);
    onAbort(
      stopping,
      onAdvance(clock, async () => {
        while ((await endDue(deps)) === DUE_AT_ONCE);
      }),
    );
    const startAtMs = clock.elapsed() + START_GRACE_MS;
    const mendTimes = afterStepsBack(clock, (nowMs) =>
      database.transaction((transaction) => retimeBrokerings(transaction, nowMs)),
    );
    while (!stopping.aborted) {
      // A deadline that is added meanwhile wakes it.
      this.#wakeAtMs = Infinity;
      let dueAtMs = Infinity;
      try {
        await mendTimes();
        const graceMs = startAtMs - clock.elapsed();
        const stored = await surveyBrokerings(database);
        this.count = stored.count;
        if (graceMs <= 0 && stored.dueAtMs <= clock.now()) await endDue(deps);
        dueAtMs = Math.max(clock.now() + graceMs, stored.dueAtMs);
      } catch (error) {
        log.debug({ cause: messageOf(error) }, 'could not end the brokerings that are due');
      }
      this.#wakeAtMs = Math.min(dueAtMs, clock.now() + POLL_MS);
      const cancel = clock.after(Math.max(0, this.#wakeAtMs - clock.now()), this.#wakeup.notify);
      await this.#wakeup.wait();
      cancel();
    }
  }
}

/** Says how many it found. */
async function endDue(deps: Deps): Promise<number> {
  const due = await findDue(deps.database, deps.clock.now(), DUE_AT_ONCE);
  await Promise.all(
    due.map((brokering) =>
      ['', BY_FACILITATOR].includes(brokering.endedBy)
        ? conclude(deps, brokering)
        : forget(deps, brokering),
    ),
  );
  return due.length;
}
