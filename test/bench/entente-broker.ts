import type { Agent } from '@entente/agent';
import { openConnection } from '@entente/client';
import { pause, type Subscription } from '@entente/contracts';
import * as builtSdk from './built-sdk.js';
import type { Broker } from './load.js';

let loads = 0;

/** With two replicas, senders use the first and receivers the last. */
export function ententeAt(server: string, { connect } = builtSdk): Broker {
  const addresses = server.split(',');
  return async ({ senders, receivers, bystanders }, onMail) => {
    const prefix = `load-${++loads}`;
    const { transport, close } = openConnection(server);
    const sending: Agent[] = [];
    const receiving: Agent[] = [];
    for (let sender = 0; sender < senders; sender++) {
      sending.push(await connect({ server: addresses[0] }));
      for (let receiver = 0; receiver < receivers; receiver++) {
        const agent = await connect({
          server: addresses.at(-1),
          name: `${prefix}-${sender}-${receiver}`,
        });
        receiving.push(agent.on('tell', ({ text }) => onMail(sender, receiver, text)));
        if (receivers > 1) await agent.subscribe(`(tell &key :ontology ${prefix}-${sender})`);
        await agent.start();
      }
    }
    if (bystanders > 0) {
      const agent = `${prefix}-bystander`;
      await transport.registerAgent({ name: agent });
      await transport.subscribe({ agent, subscriptions: idleSubscriptions(bystanders) });
    }
    const topics = sending.map((_, sender) => `${prefix}-${sender}${receivers > 1 ? '' : '-0'}`);
    return {
      send: (sender, content) =>
        sending[sender]!.send(
          receivers > 1
            ? { ontology: topics[sender], content }
            : { receiver: topics[sender], content },
        ),
      async acknowledged() {
        const names = receiving.map(({ name }) => name);
        while ((await transport.listAgents({ names })).agents.some(({ waiting }) => waiting > 0))
          await pause(1);
      },
      close: () =>
        Promise.all([...sending, ...receiving].map((agent) => agent.close())).finally(close),
    };
  };
}

export function idleSubscriptions(count: number): Subscription[] {
  return Array.from({ length: count }, (_, n) => ({
    pattern: `(tell &key ${n % 2 ? `:ontology other-${n}` : `:content (verb-${n} . *)`})`,
    id: '',
    ownCopy: false,
    allTraffic: false,
    partition: 0,
    partitionCount: 0,
  }));
}
