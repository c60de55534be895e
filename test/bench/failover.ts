import { pause } from '@entente/contracts';
import type { Deployment } from '../support/deployment.js';
import { ownersOf } from '../support/transport-network.js';
import { connect } from './built-sdk.js';
import { withFarDatabase, withFarPlatform } from './far-database.js';
import type { BenchOptions } from './platform.js';
import { alternating, report } from './report.js';

/** Enough that some are on each replica. */
const PAIRS = 8;

export function failover({ runs }: BenchOptions): Promise<void> {
  return withFarDatabase((database) =>
    withFarPlatform(database, async (deployment) => {
      const [killed, frozen] = await alternating(
        runs,
        () => longestGapMs(deployment, 'SIGKILL'),
        () => longestGapMs(deployment, 'SIGSTOP'),
      );
      report("delivery resumes after the owner's kill -9", 'ms', killed!);
      report('and after it freezes, its sockets left open', 'ms', frozen!);
    }),
  );
}

/** From the signal until the slowest pair has completed an exchange that it began afterwards. */
async function longestGapMs(deployment: Deployment, signal: NodeJS.Signals): Promise<number> {
  const { server } = deployment;
  const agents = await Promise.all(Array.from({ length: 2 * PAIRS }, () => connect({ server })));
  for (const agent of agents) await agent.on('request', () => 'here').start();
  let signalledMs = Infinity;
  const gaps = agents.slice(PAIRS).map(async (asker, index) => {
    for (let askedMs = 0; askedMs < signalledMs;) {
      askedMs = performance.now();
      await asker.ask({ receiver: agents[index]!.name });
    }
    return performance.now() - signalledMs;
  });
  await pause(500);
  const [victim] = await ownersOf(deployment);
  victim!.signal(signal);
  signalledMs = performance.now();
  const longest = Math.max(...(await Promise.all(gaps)));
  await victim!.end('SIGKILL');
  await Promise.all([deployment.start(), ...agents.map((agent) => agent.close())]);
  return longest;
}
