import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from './built-sdk.js';
import { numbered } from './load.js';
import {
  residentMegabytes,
  STORES,
  withPlatform,
  type BenchOptions,
  type Shape,
} from './platform.js';
import { alternating, quantile, report, reportRatio } from './report.js';
import { streamBetweenAgents, withPair } from './sdk-load.js';
import { STREAMED } from './speed.js';

const DELAYED = 1_000_000;
const FILLED_AT_ONCE = 4000;
const DAY_MS = 86_400_000;
const TIMED = 1000;

/** Two like platforms carry the same traffic, but on one the first million messages are for tomorrow. */
export function delayed(shape: Shape): (options: BenchOptions) => Promise<void> {
  return ({ runs }) =>
    withPlatform(shape, (empty) =>
      withPlatform(shape, async (laden) => {
        await streamBetweenAgents(empty.server, DELAYED);
        report('delayed messages stored', 'a second', [await putOff(laden.server)]);
        const [without, withDelayed] = await alternating(
          2 * runs,
          () => streamBetweenAgents(empty.server, STREAMED),
          () => streamBetweenAgents(laden.server, STREAMED),
        );
        reportRatio(
          `${STORES[shape]}: live traffic with ${DELAYED} delayed / without`,
          withDelayed!,
          without!,
        );
        for (const [name, { transports }] of Object.entries({ without: empty, with: laden }))
          report(`most resident in a transport, ${name} them`, 'MB', [
            Math.max(...transports.map((one) => residentMegabytes(one, 'peak'))),
          ]);
        const lateMs = await lateness(laden.server);
        report('a timer among them is late by, at the median', 'ms', [quantile(lateMs, 0.5)]);
        report('and at p99', 'ms', [quantile(lateMs, 0.99)]);
      }),
    );
}

/** Gives the rate. */
async function putOff(servers: string): Promise<number> {
  const agent = await connect({ server: servers.split(',')[0], name: 'patient' });
  const startedMs = performance.now();
  for (let sent = 0; sent < DELAYED; sent += FILLED_AT_ONCE)
    await Promise.all(
      Array.from({ length: FILLED_AT_ONCE }, (_, n) =>
        agent.send(
          { receiver: agent.name, content: numbered(sent + n) },
          { delayMs: DAY_MS * (1 + Math.random()) },
        ),
      ),
    );
  const seconds = (performance.now() - startedMs) / 1000;
  await agent.close();
  return DELAYED / seconds;
}

/** From the time that each is due to the call of its handler. */
function lateness(server: string): Promise<number[]> {
  return withPair(server, async (sender, receiver) => {
    const lateMs: number[] = [];
    await receiver
      .on<number>('tell', ({ content }) => void lateMs.push(Date.now() - content))
      .start();
    const times = Array.from({ length: TIMED }, (_, n) => Date.now() + 1000 + 7 * n);
    await Promise.all(
      times.map((at) => sender.send({ receiver: receiver.name, content: at }, { at })),
    );
    while (lateMs.length < TIMED) await sleep(100);
    if (Math.min(...lateMs) < 0) throw new Error('a timer fired early');
    return lateMs;
  });
}
