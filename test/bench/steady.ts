import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { Agent } from '@entente/agent';
import { pause } from '@entente/contracts';
import { numbered } from './load.js';
import { residentMegabytes, withPlatform, type BenchOptions } from './platform.js';
import { median, quantile, report } from './report.js';
import { withPair } from './sdk-load.js';

const TICK_MS = 50;
const TELLS_A_TICK = 100;
const ASKS_A_TICK = 5;
const SAMPLES = 20;
/** Beyond the machine's drift. What grew with the traffic would rise more than twice. */
const MAX_RISE = 1.5;
const FILLED_AT_ONCE = 1000;

export function steady({ minutes }: BenchOptions): Promise<void> {
  return withPlatform('single', ({ server, transports: [process] }) =>
    withPair(server, async (sender, receiver) => {
      const folder = String(process!.settings.data);
      const samples = {
        'resident, MB': [] as number[],
        'data folder, MB': [] as number[],
        'median ask, ms': [] as number[],
        'p99 ask, ms': [] as number[],
      };
      let [sent, received, misplaced] = [0, 0, 0];
      receiver.on('tell', ({ text }) => void (parseInt(text) !== received++ && misplaced++));
      await receiver.on('request', ({ text }) => text).start();
      const to = { receiver: receiver.name };
      await fillHistory(sender, to);
      const startedMs = performance.now();
      for (let sample = 1, tick = 0; sample <= SAMPLES; sample++) {
        const times: number[] = [];
        while (performance.now() < startedMs + (sample * minutes * 60_000) / SAMPLES) {
          for (let ask = 0; ask < ASKS_A_TICK; ask++) {
            const askedMs = performance.now();
            await sender.ask({ ...to, content: numbered(ask) });
            times.push(performance.now() - askedMs);
          }
          await Promise.all(
            Array.from({ length: TELLS_A_TICK }, () =>
              sender.send({ ...to, content: numbered(sent++) }),
            ),
          );
          await pause(Math.max(0, startedMs + ++tick * TICK_MS - performance.now()));
        }
        const now = [
          residentMegabytes(process!, 'now'),
          megabytesIn(folder),
          median(times),
          quantile(times, 0.99),
        ];
        for (const [index, values] of Object.values(samples).entries()) values.push(now[index]!);
        console.error(
          `  ${sample} of ${SAMPLES}: ${now.map((value) => value.toFixed(1)).join(', ')}`,
        );
      }
      await sender.ask(to);
      if (misplaced > 0 || received !== sent)
        throw new Error(`of ${sent} messages, ${received} came, ${misplaced} out of place`);
      report(`sent in ${minutes} minutes`, 'messages', [sent]);
      for (const [what, values] of Object.entries(samples)) {
        const [early, late] = [values.slice(SAMPLES / 4, SAMPLES / 2), values.slice(-SAMPLES / 4)];
        report(`${what}, in the second quarter`, '', early);
        report(`${what}, in the last`, '', late);
        if (median(late) > MAX_RISE * median(early)) throw new Error(`${what} is not flat`);
      }
    }),
  );
}

/** History is kept on purpose, so the store can level off only once the oldest is being forgotten. */
async function fillHistory(sender: Agent, to: { receiver: string }): Promise<void> {
  for (let oldest = 1; oldest === 1;) {
    await Promise.all(
      Array.from({ length: FILLED_AT_ONCE }, (_, n) => sender.ask({ ...to, content: numbered(n) })),
    );
    for await (const { id } of sender.commitments.list()) {
      oldest = id;
      break;
    }
  }
}

function megabytesIn(folder: string): number {
  return (
    readdirSync(folder).reduce((sum, name) => sum + statSync(join(folder, name)).size, 0) / 1e6
  );
}
