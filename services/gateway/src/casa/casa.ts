import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { finishesWithin } from '@entente/contracts';
import { afterStepsBack, every } from '@entente/runtime';
import type { Dialect, DialectContext, RunningDialect } from '../dialect.js';
import { Connection } from './agents/connection.js';
import { Forwarding } from './agents/forwarding.js';
import { Registry } from './agents/registry.js';
import { CASA, type CasaContext } from './context.js';
import { Domains } from './domains/domains.js';
import { Exchanges } from './exchanges/exchanges.js';
import { reportSilences } from './exchanges/silence.js';
import { capFutureStamps } from './future-stamps.js';
import { CASA_SCHEMA } from './migrations.js';
import { Protections } from './protection/protections.js';
import { StepRelay } from './protection/step-relay.js';
import { CASA_SETTINGS } from './settings.js';
import { Background, sleep } from './tasks.js';

/** Also how long the agents of a replica that died go unserved. */
const SWEEP_INTERVAL_MS = 1000;
/** A sweep lists every agent, so with thousands of them it comes less often. */
const SWEEP_REST_PER_AGENT_MS = 0.2;
const MAX_SWEEP_REST_MS = 2000;
const PRUNE_INTERVAL_MS = 10_000;
const DRAIN_TIMEOUT_MS = 2000;

export const casa: Dialect<typeof CASA_SETTINGS> = {
  settings: CASA_SETTINGS,
  schema: CASA_SCHEMA,
  start,
};

async function start(shared: DialectContext<typeof CASA_SETTINGS>): Promise<RunningDialect> {
  const { clock, log, links, settings, stopping } = shared;
  // Each agent's calls may be waiting for the transport at once.
  setMaxListeners(0, stopping);
  const database = await shared.openSchema(CASA_SCHEMA);
  const background = new Background(log, stopping);
  const exchanges = new Exchanges({ ...shared, database });
  // The rest is filled in below, since each part needs the context first.
  const context = {
    ...shared,
    replicaId: randomUUID(),
    database,
    background,
    exchanges,
  } as CasaContext;
  context.connect = (link) => new Connection(context, link);
  context.forwarding = new Forwarding(context);
  context.protections = new Protections(context);
  const domains = (context.domains = new Domains(context));
  const stepRelay = (context.stepRelay = new StepRelay(context));
  const registry = (context.registry = new Registry(context));
  await context.protections.follow();
  context.port = await links.listen(CASA, settings.casaPort, '--casa-port', context.connect, {
    isTextPort: true,
  });

  void background.run(registry.sweep());
  const mendTimes = afterStepsBack(clock, (nowMs) => capFutureStamps(context, nowMs));
  const timers = [
    every(clock, SWEEP_INTERVAL_MS, async () => {
      await background.run(registry.sweep());
      await background.run(mendTimes());
      await Promise.all([stepRelay.collect(), background.run(reportSilences(context))]);
      await sleep(
        clock,
        Math.min(registry.size * SWEEP_REST_PER_AGENT_MS, MAX_SWEEP_REST_MS),
        stopping,
      );
    }),
    every(clock, PRUNE_INTERVAL_MS, async () => {
      await background.run(exchanges.prune(settings.maxCasaExchanges));
      await background.run(stepRelay.prune());
      await background.run(domains.prune());
    }),
  ];
  return {
    ports: { casaPort: context.port },
    async stop() {
      for (const cancel of timers) cancel();
      await Promise.all([registry.stop(), finishesWithin(DRAIN_TIMEOUT_MS, background.finished())]);
    },
  };
}
