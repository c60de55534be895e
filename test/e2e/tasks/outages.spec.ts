import { setTimeout as delay } from 'node:timers/promises';
import { expect, it } from 'vitest';
import { aborted, gate } from '../sdk/support.js';
import { tasksPlatform } from './support.js';

const platform = tasksPlatform();
const LIMIT_MS = 2000;

it('lets no wait and no bidding run out while the platform is away', async () => {
  const [called, asked, down] = [gate(), gate(), gate()];
  const van = await platform.agent('van');
  van.bid(async () => {
    called.open();
    await down.opened;
    return { bid: 1, perform: () => 'driven' };
  });
  await van.start();
  await platform.server('inn', () => (asked.open(), down.opened.then(() => 'booked')));
  await platform.worker('trip', async (_, job) => {
    const limit = { timeoutMs: LIMIT_MS };
    const bidding = { choose: ([bid]) => bid, biddingMs: LIMIT_MS };
    const [car, ...answers] = await Promise.all([
      job.callForProposals('car', { receiver: 'van' }, bidding),
      job.ask('room', { receiver: 'inn' }, limit),
      job.waitFor('paid', limit),
      job.askBack('sure', 'Sure?', limit),
      job.waitFor('never', limit).catch(({ code }) => ({ text: code })),
    ]);
    return [car?.result, ...answers].map((message) => message?.text);
  });
  const task = await (await platform.agent()).tasks.start({ receiver: 'trip' });
  await Promise.all([called.opened, asked.opened]);

  await platform.deployment.crash();
  down.open();
  await delay(LIMIT_MS);
  await platform.deployment.start();
  await Promise.all([task.signal('paid', 'in full'), task.answer('yes')]);

  const { content } = await task.result();
  expect(content).toEqual(['driven', 'booked', 'in full', 'yes', 'DEADLINE_EXCEEDED']);
});

it("stops the handler of a job's ask that times out", async () => {
  const stopped = gate();
  await platform.server('slow', (_, { signal }) => aborted(signal).finally(stopped.open));
  await platform.worker('hasty', (_, job) =>
    job.ask('ask', { receiver: 'slow' }, { timeoutMs: 1000 }).catch(({ code }) => code),
  );
  const task = await (await platform.agent()).tasks.start({ receiver: 'hasty' });

  expect((await task.result()).text).toBe('DEADLINE_EXCEEDED');
  await stopped.opened;
});

it('fails a task whose receiver takes it and then ends', async () => {
  const taken = gate();
  const leaver = await platform.agent('leaver');
  await leaver.job('request', (_, job) => (taken.open(), job.waitFor('go'))).start();
  const task = await (await platform.agent()).tasks.start({ receiver: 'leaver' });
  await taken.opened;
  await leaver.close();

  await platform.transport.unregisterAgent({ name: 'leaver' });

  await expect(task.result()).rejects.toThrow(/the receiver "leaver" has ended/);
});
