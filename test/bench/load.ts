import { Wakeup } from '@entente/contracts';

const TEXT_LENGTH = 200;

/** The same for Entente and for its peer. */
export interface Plan {
  senders: number;
  /** For each sender. More than one get its mail by subscription. */
  receivers: number;
  /** Subscriptions that match nothing. */
  bystanders: number;
  /** Messages that one sender may have sent ahead of its slowest receiver. */
  inFlight: number;
  /** For each sender, in one run. */
  messages: number;
}

export type OnMail = (sender: number, receiver: number, text: string) => void;

/** The senders and receivers of a plan, each on a connection of its own. */
export interface Clients {
  /** Resolves once the broker has stored it. */
  send(sender: number, text: string): Promise<unknown>;
  /** Resolves once the broker knows that all has been received. */
  acknowledged(): Promise<unknown>;
  close(): Promise<unknown>;
}

export type Broker = (plan: Plan, onMail: OnMail) => Promise<Clients>;

export interface Load {
  /** Deliveries a second, from the first send to the last acknowledgement. Fails on loss or disorder. */
  run: () => Promise<number>;
  close(): Promise<unknown>;
}

export function numbered(n: number, length = TEXT_LENGTH): string {
  return String(n).padEnd(length);
}

export async function openLoad(broker: Broker, plan: Plan): Promise<Load> {
  const { senders, receivers, inFlight, messages } = plan;
  const lanes = Array.from({ length: senders }, () => ({
    sent: 0,
    received: new Array<number>(receivers).fill(0),
    progress: new Wakeup(),
  }));
  const step = Math.ceil(inFlight / 8);
  let target = 0;
  let failure: Error | undefined;
  const fail = (error: Error): void => {
    failure ??= error;
    for (const { progress } of lanes) progress.notify();
  };
  const clients = await broker(plan, (sender, receiver, text) => {
    const { received, progress } = lanes[sender]!;
    const expected = received[receiver]!++;
    if (parseInt(text) !== expected)
      fail(new Error(`message ${parseInt(text)} came in place of ${expected}`));
    if (expected % step === 0 || expected + 1 === target) progress.notify();
  });

  async function feed(sender: number): Promise<void> {
    const lane = lanes[sender]!;
    for (let slowest; (slowest = Math.min(...lane.received)) < target; await lane.progress.wait()) {
      if (failure) throw failure;
      while (lane.sent < Math.min(target, slowest + inFlight))
        clients.send(sender, numbered(lane.sent++)).catch(fail);
    }
  }

  return {
    async run() {
      target += messages;
      const startedMs = performance.now();
      await Promise.all(lanes.map((_, sender) => feed(sender)));
      await clients.acknowledged();
      if (failure) throw failure;
      return (1000 * senders * receivers * messages) / (performance.now() - startedMs);
    },
    close: () => clients.close(),
  };
}
