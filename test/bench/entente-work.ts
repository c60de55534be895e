import { openConnection } from '@entente/client';
import { pause } from '@entente/contracts';
import { connect } from './built-sdk.js';
import type { Pairs, StartWorkers } from './work-load.js';

let names = 0;

/** Agents are dealt out over the replicas in turn, so the two of a pair are on different ones. */
function dealer(server: string): () => string {
  const addresses = server.split(',');
  let dealt = 0;
  return () => addresses[dealt++ % addresses.length]!;
}

export async function ententePairs(server: string, count: number): Promise<Pairs> {
  const next = dealer(server);
  const pairs = await Promise.all(
    Array.from({ length: count }, async () => {
      const [asker, answerer] = await Promise.all([
        connect({ server: next() }),
        connect({ server: next(), name: `answerer-${++names}` }),
      ]);
      await answerer.on('request', ({ text }) => text).start();
      return [asker, answerer] as const;
    }),
  );
  return {
    asks: pairs.map(
      ([asker, { name }]) =>
        async (content) =>
          (await asker.ask({ receiver: name, content })).text,
    ),
    close: () => Promise.all(pairs.flat().map((agent) => agent.close())),
  };
}

export function ententeWorkers(server: string, concurrency = 1): StartWorkers {
  return async (count, onJob) => {
    const next = dealer(server);
    const name = `pool-${++names}`;
    const { transport, close } = openConnection(server);
    const sender = await connect({ server: next() });
    const workers = await Promise.all(
      Array.from({ length: count }, () =>
        connect({ server: next(), name, shared: true, concurrency }),
      ),
    );
    for (const worker of workers) await worker.on('tell', ({ text }) => onJob(text)).start();
    return {
      add: (texts) => Promise.all(texts.map((content) => sender.send({ receiver: name, content }))),
      async drained() {
        while ((await transport.listAgents({ names: [name] })).agents[0]!.waiting > 0)
          await pause(1);
      },
      close: () => Promise.all([sender, ...workers].map((one) => one.close())).finally(close),
    };
  };
}
