import { retrying, STATE_SERVICE } from '@entente/contracts';
import {
  addGauge,
  Quota,
  REPORT_STORAGE_MS,
  StorageShare,
  withStoreErrors,
} from '@entente/runtime';
import type { Queryable } from '@entente/store';
import type { Registry } from 'prom-client';
import type { DirectoryContext, Part } from '../context.js';
import { followNames } from './follow-names.js';
import { STATE_RULES, stateHandlers } from './handlers.js';
import { joinSplitStates } from './split-states.js';
import { countAnswers } from './sql/answers.js';
import { measureState, readUse, type StateUsage } from './sql/agent-states.js';
import { sweeper } from './sweep.js';

const SWEEP_PAUSE_MS = 5000;

export function savedState(given: DirectoryContext): Part {
  const answers = new Quota(given.clock, given.settings.maxStateRequests, countAnswers);
  const share = given.space && new StorageShare(given.space, given.transport);
  const totalBytes = new Quota(given.clock, given.settings.maxTotalStateSize, measureState);
  const context = {
    ...given,
    database: withStoreErrors(given.database),
    answers,
    totalBytes,
    share,
    room: () => given.database.room(),
  };
  addMetrics(context.metrics, context.database);
  return {
    services: [{ name: STATE_SERVICE, handlers: stateHandlers(context), rules: STATE_RULES }],
    async start() {
      await retrying(context.stopping, () => joinSplitStates(context));
      context.background.add(context.naming && followNames(context, context.naming));
      context.background.repeat(SWEEP_PAUSE_MS, sweeper(context));
      if (share)
        context.background.repeat(REPORT_STORAGE_MS, () =>
          share.report(() => measureState(context.database)),
        );
    },
  };
}

const GAUGES: [keyof StateUsage, string][] = [
  ['agents', 'Agents that have saved state, on all replicas.'],
  ['bytes', 'The size of all saved state, on all replicas.'],
];

export function addMetrics(registry: Registry, database: Queryable): void {
  for (const [field, help] of GAUGES)
    addGauge(
      registry,
      `entente_state_${field}`,
      help,
      async () => (await readUse(database))[field],
    );
}
