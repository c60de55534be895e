import { SERVICES } from '@entente/cli';
import {
  createEnvelope,
  textValue,
  TRANSPORT_SERVICE,
  COMMITMENT_SERVICE,
  valueText,
} from '@entente/contracts';
import { localClient } from '@entente/runtime';
import { ServiceGroup } from '@entente/runtime/hosting';
import { testContext } from '@entente/runtime/testing';
import { scratchStore } from '@entente/store/testing';
import { expect, it, onTestFinished } from 'vitest';

/** Every service, in this process, with a clock of its own. */
async function startServices(location) {
  const context = testContext(location);
  const settings = { kqmlPort: 0, casaPort: 0 };
  const group = new ServiceGroup(context, { catalogue: SERVICES, settings });
  let stopped;
  const stop = () => (stopped ??= group.stop());
  onTestFinished(stop);
  await group.startAll();
  await group.started();
  const [transport, commitments] = [TRANSPORT_SERVICE, COMMITMENT_SERVICE].map((name) =>
    localClient(name, group.served[name]),
  );
  for (const name of ['ada', 'bob']) await transport.registerAgent({ name });
  return {
    stop,
    isReady: () => group.isReady(),
    request(text) {
      const fields = { performative: 'request', sender: 'bob', receiver: 'ada', replyWith: text };
      return transport.sendMessage({
        envelope: createEnvelope({ ...fields, content: textValue(text) }),
      });
    },
    async mail() {
      const { deliveries } = await transport.pullMessages({ agent: 'ada' });
      return deliveries.map(({ message }) => valueText(message.envelope.content));
    },
    owed: async () => (await commitments.listCommitments({})).commitments.length,
  };
}

it("keeps two platforms' services apart in one process, and closes and reopens one alone", async () => {
  const stores = [await scratchStore(), await scratchStore()];
  for (const { remove } of stores) onTestFinished(remove);
  const [one, other] = await Promise.all(stores.map(({ location }) => startServices(location)));

  await one.request('first');
  await one.request('second');
  await expect.poll(one.owed).toBe(2);
  await one.stop();
  await other.request('third');

  expect([one.isReady(), other.isReady()]).toEqual([false, true]);
  await expect(one.request('late')).rejects.toMatchObject({ code: 'UNAVAILABLE' });
  expect(await other.mail()).toEqual(['third']);
  await expect.poll(other.owed).toBe(1);
  const reopened = await startServices(stores[0].location);
  expect(await reopened.mail()).toEqual(['first', 'second']);
  expect(await reopened.owed()).toBe(2);
});
