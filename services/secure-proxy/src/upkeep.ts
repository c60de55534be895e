import { afterStepsBack, Aging, capTimes, CLOCK_SLACK_MS, type Background } from '@entente/runtime';
import type { ProxyDeps } from './deps.js';
import { changeRecord } from './records.js';
import { withNewKey } from './rules/record.js';
import { REMEMBERED_MS } from './screening/questions.js';
import { noteInUse } from './sql/casa-counters.js';
import { dropDenials } from './sql/denials.js';
import { advanceAging, lockHead } from './sql/head.js';
import { findKeysMadeOutside } from './sql/protections.js';
import { forgetQuestions } from './sql/questions.js';

type Deps = Pick<ProxyDeps, 'clock' | 'log' | 'settings' | 'stopping' | 'store' | 'transport'>;

const INTERVAL_MS = 10_000;
const AT_ONCE = 5000;
const ROTATED_AT_ONCE = 100;

/** Every replica does all of it. */
export function startUpkeep(
  { repeat }: Background,
  deps: Deps,
  reclaim: () => Promise<void>,
): void {
  const { store, clock } = deps;
  const aging = new Aging(clock);
  const mendTimes = afterStepsBack(clock, (nowMs) =>
    store.transaction(async (transaction) => {
      await lockHead(transaction);
      await capTimes(transaction, 'proxy.denials', 'denied_ms', nowMs);
      await capTimes(transaction, 'proxy.questions', 'expires_ms', nowMs + REMEMBERED_MS);
    }),
  );
  repeat(INTERVAL_MS, async () => {
    await store.transaction((transaction) => noteInUse(transaction, clock.now()));
    await store.noteRevision();
    await mendTimes();
    await trimAudit(
      deps,
      await store.transaction((transaction) => advanceAging(transaction, aging, clock.now())),
    );
    await forgetQuestions(store, clock.now());
    await rotateOldKeys(deps);
    await reclaim();
  });
}

async function trimAudit({ store, settings, log, stopping }: Deps, agedMs: number): Promise<void> {
  const kept = {
    maxCount: settings.maxDenials,
    maxBytes: settings.maxDenialsSize,
    fromMs: agedMs - settings.denialRetention,
  };
  for (let count = AT_ONCE; count === AT_ONCE && !stopping.aborted;) {
    count = await store.transaction((transaction) => dropDenials(transaction, kept, AT_ONCE));
    if (count > 0)
      log.warn(
        { count },
        'dropped denials at their limit (--max-denials, --max-denials-size, --denial-retention)',
      );
  }
}

/** This is also what clears the record of a protection that ended with its name. */
async function rotateOldKeys(deps: Deps): Promise<void> {
  const { store, clock, settings } = deps;
  const nowMs = clock.now();
  const span: [number, number] = [nowMs - settings.proxyKeyLifetime, nowMs + CLOCK_SLACK_MS];
  for (const { name, keys } of await findKeysMadeOutside(store, span, ROTATED_AT_ONCE))
    await changeRecord(deps, name, (record) =>
      record && record.keys[0]!.id === keys[0]!.id ? withNewKey(record, clock.now()) : record,
    );
}
