// A bridge to CASA, whose agents address each other by URL and dial whoever they write to. The gateway
// gives every agent of the platform a URL, and acts as the name server (`lac/`) and as the `domains/`.
//
// Up:   `inbound/` goes from `session.ts` (whose frame is it?) by `dispatcher.ts` (whom is it for?)
//       to `outbox.ts`.
// Down: `outbound/deliverer.ts` reads one agent's mailbox, and `prepare.ts` makes frames of the mail.
// Both use `agents/` (who is known, and how to reach them), `exchanges/` (what awaits an answer),
// `protection/` (agents behind the secure proxy) and `format/` (how things are spelled).
import { randomUUID } from 'node:crypto';
import { finishesWithin } from '@entente/contracts';
import { afterStepsBack, Background, capTimes } from '@entente/runtime';
import type { Dialect, DialectContext, RunningDialect } from '../dialect.js';
import type { CreateProtocol } from '../net/link.js';
import { Connection } from './agents/connection.js';
import type { ReadConnection } from './agents/dial.js';
import { Forwarding } from './agents/forwarding.js';
import { Registry } from './agents/registry.js';
import { BackgroundWork, sleep, type CasaContext } from './context.js';
import { DomainWatches } from './domains/watches.js';
import { QUESTION_LIFE_MS } from './exchanges/exchange.js';
import { Exchanges } from './exchanges/exchanges.js';
import { reportSilences } from './exchanges/silence.js';
import { cachedReadAddress } from './format/addresses.js';
import { Session } from './inbound/session.js';
import { Protections } from './protection/protections.js';
import { STEP_LIFE_MS } from './protection/step-relay.js';
import { CASA, CASA_SETTINGS } from './settings.js';
import { CASA_SCHEMA, Tables } from './tables.js';

/** Also how long the agents of a replica that died go unserved. */
const SWEEP_INTERVAL_MS = 1000;
/** A sweep lists every agent, so with thousands of them it comes less often. */
const SWEEP_REST_PER_AGENT_MS = 0.2;
const MAX_SWEEP_REST_MS = 2000;
const PRUNE_INTERVAL_MS = 10_000;
const DRAIN_TIMEOUT_MS = 2000;

export const casa: Dialect<typeof CASA_SETTINGS> = {
  settings: CASA_SETTINGS,
  portUses: { casaPort: 'CASA' },
  schema: CASA_SCHEMA,
  start,
};

async function start(shared: DialectContext<typeof CASA_SETTINGS>): Promise<RunningDialect> {
  const { clock, log, links, settings, stopping } = shared;
  const database = await shared.openSchema(CASA_SCHEMA);
  const tables = new Tables(database, log, stopping);
  const background = new BackgroundWork(log, stopping);
  let port = 0;
  const context: CasaContext = {
    ...shared,
    replicaId: randomUUID(),
    port: () => port,
    database,
    tables,
    background,
  };

  const exchanges = new Exchanges(context);
  const forwarding = new Forwarding(context);
  const protections = new Protections(context, () => registry.enforceProtections());
  const domains = new DomainWatches({ ...context, protections });
  const read: ReadConnection = (connection, dialledFor) =>
    new Session(inbound, connection, dialledFor);
  const outbound = { ...context, exchanges, forwarding, protections };
  const registry: Registry = new Registry(outbound, read);
  const { stepRelay } = registry;
  const inbound = { ...outbound, domains, registry, stepRelay, readAddress: cachedReadAddress() };

  await protections.follow(() => domains.announceSoon());
  const accept: CreateProtocol = (link) => read(new Connection(context, link));
  port = await links.listen(CASA, settings.casaPort, '--casa-port', accept, { isTextPort: true });
  void background.run(registry.sweep());

  // What was timed by a clock that was ahead ends no later than if it began now.
  const mendTimes = afterStepsBack(clock, (nowMs) =>
    tables.transaction(async (transaction) => {
      const table = 'gateway.casa_exchanges';
      await capTimes(transaction, table, 'due_at_ms', nowMs + settings.casaReplyTimeout);
      await capTimes(transaction, table, 'expires_at_ms', nowMs + QUESTION_LIFE_MS);
      await capTimes(transaction, 'gateway.casa_steps', 'expires_at_ms', nowMs + STEP_LIFE_MS);
    }),
  );
  const upkeep = new Background(context, stopping);
  upkeep.repeat(SWEEP_INTERVAL_MS, async () => {
    await background.run(registry.sweep());
    await background.run(mendTimes());
    await Promise.all([stepRelay.collect(), background.run(reportSilences(context, exchanges))]);
    const restMs = Math.min(registry.size * SWEEP_REST_PER_AGENT_MS, MAX_SWEEP_REST_MS);
    await sleep(clock, restMs, stopping);
  });
  upkeep.repeat(PRUNE_INTERVAL_MS, async () => {
    await background.run(exchanges.prune(settings.maxCasaExchanges));
    await background.run(stepRelay.prune());
    await background.run(domains.prune());
  });

  return {
    ports: { casaPort: port },
    async stop() {
      await Promise.all([registry.stop(), finishesWithin(DRAIN_TIMEOUT_MS, background.finished())]);
    },
  };
}
