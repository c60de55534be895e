import { ententeAt } from './entente-broker.js';
import { natsVersion, startJetStream, syncsOf } from './jetstream.js';
import { openLoad, type Load, type Plan } from './load.js';
import {
  ALL_SERVICES,
  residentMegabytes,
  STORES,
  withPlatform,
  type BenchOptions,
  type Shape,
} from './platform.js';
import { alternating, report, reportRatio } from './report.js';

export const ONE_PAIR: Plan = {
  senders: 1,
  receivers: 1,
  bystanders: 0,
  inFlight: 4000,
  messages: 100_000,
};
export const MANY_PAIRS: Plan = { ...ONE_PAIR, senders: 100, inFlight: 40, messages: 1000 };
export const FAN_OUT: Plan = {
  senders: 1,
  receivers: 100,
  bystanders: 9900,
  inFlight: 400,
  messages: 2000,
};

export function againstJetStream(
  shape: Shape,
  plan: Plan,
): (options: BenchOptions) => Promise<void> {
  return ({ runs }) =>
    withPlatform(
      shape,
      async ({ server, transports }) => {
        const version = natsVersion();
        const syncs = version ? syncsOf(version) : [];
        const cleanUps: (() => Promise<unknown>)[] = [];
        const loads: Load[] = [];
        try {
          loads.push(await openLoad(ententeAt(server), plan));
          for (const sync of syncs) {
            const peer = await startJetStream(sync);
            cleanUps.push(() => peer.stop());
            loads.push(await openLoad(peer.broker, plan));
          }
          await alternating(1, ...loads.map(({ run }) => run));
          const [ours, ...theirs] = await alternating(runs, ...loads.map(({ run }) => run));
          report(`Entente on ${STORES[shape]}`, 'deliveries/s', ours!);
          report('Entente, most resident in a transport', 'MB', [
            Math.max(...transports.map((one) => residentMegabytes(one, 'peak'))),
          ]);
          for (const [index, sync] of syncs.entries()) {
            report(`JetStream ${version}, sync ${sync}`, 'deliveries/s', theirs[index]!);
            reportRatio(`Entente / JetStream, sync ${sync}`, ours!, theirs[index]!);
          }
          if (!version) console.log('  The ratio was not measured: install nats-server.');
          else if (syncs.length === 1) console.log('  This JetStream cannot sync each write.');
        } finally {
          for (const load of loads) await load.close();
          for (const cleanUp of cleanUps) await cleanUp();
        }
      },
      ALL_SERVICES,
    );
}
