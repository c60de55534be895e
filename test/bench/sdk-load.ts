import type { Agent } from '@entente/agent';
import { Wakeup } from '@entente/contracts';
import { connect } from './built-sdk.js';
import { numbered } from './load.js';
import { median } from './report.js';

const IN_FLIGHT = 4000;
const ROUND_TRIPS = 1000;

/** An address, or the options that reach a secure platform, with anything to do to the receiver first. */
type Where = string | { server: string; prepare?: (receiver: string) => Promise<unknown> };

let pairs = 0;

/** Two SDK agents in this process. With two replicas, each has its own. */
export async function withPair<T>(
  where: Where,
  work: (sender: Agent, receiver: Agent) => Promise<T>,
): Promise<T> {
  const { prepare, ...options } = typeof where === 'string' ? { server: where } : where;
  const addresses = options.server.split(',');
  const sender = await connect({ ...options, server: addresses[0] });
  const receiver = await connect({
    ...options,
    server: addresses.at(-1),
    name: `receiver-${++pairs}`,
  });
  try {
    await prepare?.(receiver.name);
    return await work(sender, receiver);
  } finally {
    await Promise.all([sender.close(), receiver.close()]);
  }
}

/** Messages a second, from `send` to the handler. Fails on loss or disorder. */
export function streamBetweenAgents(
  where: Where,
  total: number,
  bySubscription = false,
): Promise<number> {
  return withPair(where, async (sender, receiver) => {
    const progress = new Wakeup();
    let received = 0;
    let failure: unknown;
    const fail = (error: unknown): void => {
      failure ??= error;
      progress.notify();
    };
    receiver.on('tell', ({ text }) => {
      if (parseInt(text) !== received)
        fail(new Error(`message ${parseInt(text)} came in place of ${received}`));
      if (++received % (IN_FLIGHT / 8) === 0 || received === total) progress.notify();
    });
    if (bySubscription) await receiver.subscribe(`(tell &key :ontology ${receiver.name})`);
    await receiver.start();
    const address = bySubscription ? { ontology: receiver.name } : { receiver: receiver.name };

    const startedMs = performance.now();
    for (let sent = 0; received < total && !failure; await progress.wait()) {
      for (; sent < Math.min(total, received + IN_FLIGHT); sent++)
        sender.send({ ...address, content: numbered(sent) }).catch(fail);
    }
    if (failure) throw failure as Error;
    return (1000 * total) / (performance.now() - startedMs);
  });
}

/** The median time of an `ask`, one at a time. */
export async function askBetweenAgents(where: Where): Promise<number> {
  return median(await timeAsks(where));
}

export function timeAsks(where: Where): Promise<number[]> {
  return withPair(where, async (sender, receiver) => {
    await receiver.on('request', ({ text }) => text).start();
    const times: number[] = [];
    while (times.length < ROUND_TRIPS) {
      const startedMs = performance.now();
      await sender.ask({ receiver: receiver.name, content: numbered(times.length) });
      times.push(performance.now() - startedMs);
    }
    return times;
  });
}
