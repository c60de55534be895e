import { messageOf } from '@entente/contracts';
import { every, type Cancel } from '@entente/runtime';
import type { Core } from './core.js';
import { changeRecord } from './records.js';
import { withNewKey } from './rules/record.js';
import { dropDenials } from './sql/denials.js';
import { findKeysMadeBefore } from './sql/protections.js';
import { forgetQuestions } from './sql/questions.js';

const INTERVAL_MS = 10_000;
const AT_ONCE = 5000;

/** Every replica does all of it. */
export function startUpkeep(core: Core, reclaim: () => Promise<void>): Cancel {
  return every(core.clock, INTERVAL_MS, async () => {
    try {
      await trimAudit(core);
      await forgetQuestions(core.store, core.clock.now());
      await rotateOldKeys(core);
      await reclaim();
    } catch (error) {
      core.log.debug({ cause: messageOf(error) }, 'upkeep failed');
    }
  });
}

async function trimAudit({ store, settings, clock, log, stopping }: Core): Promise<void> {
  const kept = {
    maxCount: settings.maxDenials,
    maxBytes: settings.maxDenialsSize,
    fromMs: clock.now() - settings.denialRetention,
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
async function rotateOldKeys(core: Core): Promise<void> {
  const beforeMs = core.clock.now() - core.settings.proxyKeyLifetime;
  for (const name of await findKeysMadeBefore(core.store, beforeMs, 100))
    await changeRecord(core, name, (record) =>
      record && record.keyMadeMs < beforeMs ? withNewKey(record, core.clock.now()) : record,
    );
}
