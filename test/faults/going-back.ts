// Takes the store back under running agents, and checks that nothing accepted afterwards is lost.
import { connect, type Agent } from '@entente/agent';
import { pause, retrying, valueText, type Transport } from '@entente/contracts';
import type { Deployment } from '../support/deployment.js';

/** Notes the store as it is, and gives what takes it back there. */
export type Snapshot = () => Promise<() => Promise<void>>;

export interface Rewind {
  /** The ids of the messages that the store forgot. */
  lostIds: string[];
  /** What was acknowledged after it went back. */
  sends: { receiver: string; text: string; id: string }[];
  /** What each receiver was given, in order. */
  received: Record<string, string[]>;
  /** Of the agents that stopped. */
  stopped: string[];
}

const IN_HAND = 5;
const SENT_AFTERWARDS = 10;
const PATIENCE_MS = 15_000;

export function faultsOf({ lostIds, sends, received, stopped }: Rewind): string[] {
  const faults = stopped.map((name) => `${name} stopped`);
  for (const { receiver, text, id } of sends) {
    const count = (received[receiver] ?? []).filter((one) => one === text).length;
    if (count !== 1) faults.push(`${receiver} got "${text}" ${count} times`);
    if (lostIds.includes(id)) faults.push(`the id ${id} was given out twice`);
  }
  return faults;
}

/** @param isNoticeable False if the store bears no trace, so that only the SDK's own care helps. */
export async function runRewind(
  deployment: Deployment,
  snapshot: Snapshot,
  isNoticeable = true,
): Promise<Rewind> {
  const rewind: Rewind = { lostIds: [], sends: [], received: {}, stopped: [] };
  const agents: Agent[] = [];
  const { transport, close } = await deployment.connect();
  let release!: () => void;
  const released = new Promise<void>((resolve) => (release = resolve));

  async function start(name: string): Promise<Agent> {
    const agent = await connect({ name, ...deployment.access, concurrency: 100, onError() {} });
    const texts: string[] = (rewind.received[name] = []);
    agents.push(agent);
    void agent.closed.then((cause) => cause && rewind.stopped.push(name));
    await agent.on('tell', ({ text }) => (texts.push(text), released)).start();
    return agent;
  }

  try {
    const [sender, holder] = [await start('sender'), await start('holder')];
    await transport.registerAgent({ name: 'puller' });
    await sender.send({ receiver: 'sender', content: 'before' });
    const goBack = await snapshot();

    // In secure mode, a name that the store has forgotten is gone.
    if (isNoticeable && !deployment.credentials) await start('latecomer');
    if (isNoticeable) await holder.join('late-group');
    for (let n = 0; n < IN_HAND; n++)
      for (const receiver of ['holder', 'puller'])
        rewind.lostIds.push((await sender.send({ receiver, content: `lost ${n}` })).messageId);
    const pulled = await transport.pullMessages({ agent: 'puller' });
    await until(() => rewind.received.holder!.length === IN_HAND);
    if (!isNoticeable) rewind.lostIds = [];

    await goBack();

    const receivers = Object.keys(rewind.received).filter((name) => name !== 'sender');
    if (isNoticeable) {
      await until(() => isBack(transport, receivers));
      receivers.push('puller', 'late-group');
    }
    for (let n = 0; n < SENT_AFTERWARDS; n++)
      for (const receiver of receivers) {
        const text = `new ${n} for ${receiver}`;
        const { messageId: id } = await sender.send({ receiver, content: text });
        rewind.sends.push({ receiver: receiver === 'late-group' ? 'holder' : receiver, text, id });
      }
    release();
    if (isNoticeable) {
      const positions = pulled.deliveries.map(({ position }) => position);
      const outcome = 'OUTCOME_ACKNOWLEDGE';
      const settlements = [{ inboxId: pulled.inboxId, positions, outcome, reason: '' } as const];
      // Its credential has to be renewed first, in secure mode.
      await retrying(AbortSignal.timeout(PATIENCE_MS), () =>
        transport.settleMessages({ settlements }),
      );
      const { deliveries } = await transport.pullMessages({ agent: 'puller' });
      rewind.received.puller = deliveries.map((one) => valueText(one.message!.envelope!.content));
    }
    await until(() => faultsOf(rewind).length === 0);
    return rewind;
  } finally {
    release();
    await Promise.all(agents.map((agent) => agent.close({ graceMs: 200 })));
    close();
  }
}

async function isBack(transport: Transport, names: string[]): Promise<boolean> {
  try {
    const { agents } = await transport.listAgents({ names });
    const { groups } = await transport.listGroups({});
    const isJoined = groups.some(({ members }) => members.includes('holder'));
    return isJoined && agents.filter(({ connected }) => connected).length === names.length;
  } catch {
    return false;
  }
}

/** Gives up in the end, and leaves it to the checker to say what is amiss. */
async function until(isSo: () => boolean | Promise<boolean>): Promise<void> {
  const signal = AbortSignal.timeout(PATIENCE_MS);
  while (!signal.aborted && !(await isSo())) await pause(20);
}
