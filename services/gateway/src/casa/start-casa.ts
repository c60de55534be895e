import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { finishesWithin } from '@entente/contracts';
import { every } from '@entente/runtime';
import type { StartDialect } from '../dialect.js';
import { Connection } from './connection.js';
import { DIALECT, type CasaContext } from './context.js';
import { Exchanges } from './exchanges.js';
import { Roster } from './roster.js';
import { sleep, Tasks } from './tasks.js';

/** Also how long the agents of a replica that died go unserved. */
const SWEEP_INTERVAL_MS = 1000;
/** A sweep lists every agent, so with thousands of them it comes less often. */
const SWEEP_REST_PER_AGENT_MS = 0.2;
const MAX_SWEEP_REST_MS = 2000;
const PRUNE_INTERVAL_MS = 10_000;
const DRAIN_TIMEOUT_MS = 2000;

export const startCasa: StartDialect = async (shared) => {
  const { clock, log, links, settings, stopping } = shared;
  // Each agent's calls may be waiting for the transport at once.
  setMaxListeners(0, stopping);
  const tasks = new Tasks(log, stopping);
  const exchanges = new Exchanges(shared);
  // The roster and the port are filled in below, since each needs the context first.
  const context = { ...shared, replicaId: randomUUID(), tasks, exchanges } as CasaContext;
  context.connect = (link) => new Connection(context, link);
  context.port = await links.listen(DIALECT, settings.casaPort, '--casa-port', context.connect);
  const roster = (context.roster = new Roster(context));

  void tasks.run(roster.sweep());
  const timers = [
    every(clock, SWEEP_INTERVAL_MS, async () => {
      await tasks.run(roster.sweep());
      await sleep(
        clock,
        Math.min(roster.size * SWEEP_REST_PER_AGENT_MS, MAX_SWEEP_REST_MS),
        stopping,
      );
    }),
    every(clock, PRUNE_INTERVAL_MS, () => tasks.run(exchanges.prune(settings.maxCasaExchanges))),
  ];
  return {
    ports: { casaPort: context.port },
    async stop() {
      for (const cancel of timers) cancel();
      await Promise.all([roster.stop(), finishesWithin(DRAIN_TIMEOUT_MS, tasks.finished())]);
    },
  };
};
