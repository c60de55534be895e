import { expect, it } from 'vitest';
import { sendOverGrpc } from '../../support/over-grpc.js';
import { entente } from '../../support/programs.js';
import { gate, sharedPlatform } from '../sdk/support.js';
import { callIn, createSpace } from './support.js';

const platform = sharedPlatform({ maxAgentsSize: '32KiB' }, false, {
  directory: true,
  tasks: true,
});

async function spaceWith(name, quotas) {
  await createSpace(platform.deployment, name, { quotas });
  return callIn(platform.deployment, name);
}

const refusal = (quota) => ({
  code: 'RESOURCE_EXHAUSTED',
  message: expect.stringContaining(`has reached its quota of ${quota}`),
});

it('refuses an agent too many, shows and counts that, and takes it once the quota is raised', async () => {
  const { transport, spaces } = await spaceWith('few', { agents: 2 });
  for (const name of ['one', 'two']) await transport.registerAgent({ name });

  await expect(transport.registerAgent({ name: 'three' })).rejects.toMatchObject(
    refusal('2 agents'),
  );

  const shown = await entente(['spaces', 'show', 'few'], platform.deployment.env).ended;
  expect(shown.stdout).toMatch(/^agents +2 +2$/m);
  const page = await platform.deployment.metrics();
  expect(page).toContain('entente_quota_refusals_total{quota="agents",space="few"} 1');
  expect(page).toContain('entente_quota_used{quota="agents",space="few"} 2');
  await spaces.updateSpace({ name: 'few', quotas: { agents: 3 } });
  await expect.poll(() => transport.registerAgent({ name: 'three' })).toBeDefined();
});

it('has one quota of stored bytes for mail, delayed mail, saved state and tasks', async () => {
  const small = await spaceWith('small', { storedBytes: 1_000_000 });
  await small.transport.registerAgent({ name: 'absent' });
  const agent = await platform.agent('saver', { space: 'small' });
  const message = (bytes) => ({ receiver: 'absent', content: 'x'.repeat(bytes) });
  let count = 0;
  const ways = [
    (bytes) => agent.state.put(`node-${count++}`, Buffer.alloc(bytes)),
    (bytes) => agent.send(message(bytes), { delayMs: 3_600_000 }),
    (bytes) => agent.schedules.set(`key-${count++}`, { everyMs: 3_600_000 }, message(bytes)),
    // Its request is stored twice, as it also waits in the inbox.
    (bytes) => agent.tasks.start(message(bytes)),
    (bytes) => agent.send(message(bytes)),
  ];
  const used = async () => (await small.transport.getUsage({})).used.storedBytes;

  for (const store of ways) await store(150_000);

  await expect.poll(async () => Math.floor((await used()) / 50_000), { interval: 200 }).toBe(18);
  expect(await platform.deployment.metrics()).toMatch(
    /quota_used\{quota="storedBytes",space="small"\} 9\d{5}$/m,
  );
  for (const store of ways)
    await expect(store(150_000)).rejects.toMatchObject(refusal('1000000 stored bytes'));
  const { stdout } = await entente(['spaces', 'show', 'small'], platform.deployment.env).ended;
  expect(stdout).toMatch(/^ {2}waiting mail +30\d{4} +-$/m);
  expect(stdout).toMatch(/^ {2}delayed mail and schedules +30\d{4} +-$/m);
  expect(stdout).toMatch(/^ {2}saved state +15\d{4} +-$/m);
  expect(stdout).toMatch(/^ {2}unfinished tasks +15\d{4} +-$/m);
  await agent.state.delete('node-0');
  await expect.poll(() => agent.send(message(150_000)), { interval: 200 }).toBeDefined();
});

it('refuses a task that has no room for its request, and finishes each that it has taken', async () => {
  await spaceWith('busy', { storedBytes: 1_000_000 });
  const asker = await platform.agent('asker', { space: 'busy' });
  const worker = await platform.agent('worker', { space: 'busy' });
  const request = { receiver: 'worker', content: 'x'.repeat(20_000) };

  const starts = await Promise.allSettled(
    Array.from({ length: 60 }, () => asker.tasks.start(request)),
  );

  const tasks = starts.flatMap(({ value }) => value ?? []);
  expect(tasks.length).toBeGreaterThan(12);
  expect(tasks.length).toBeLessThanOrEqual(25);
  expect(starts.at(-1).reason).toMatchObject(refusal('1000000 stored bytes'));
  await worker.on('request', () => 'done').start();
  for (const task of tasks) expect((await task.result()).text).toBe('done');
});

it('lets a job that is under way ask and send in a full space', async () => {
  const { transport } = await spaceWith('full', { storedBytes: 1_000_000 });
  await transport.registerAgent({ name: 'absent' });
  const agent = await platform.agent('worker', { space: 'full' });
  const task = await agent.tasks.start({ receiver: 'worker', content: 'go' });
  const fill = (bytes) => agent.send({ receiver: 'absent', content: 'x'.repeat(bytes) });
  await fill(990_000);
  const content = 'x'.repeat(15_000);
  await expect(fill(content.length)).rejects.toMatchObject(refusal('1000000 stored bytes'));

  agent.on('ask-one', () => 'paid');
  agent.job('request', async (_, job) => {
    await job.send('note', { receiver: 'absent', content });
    return (await job.ask('pay', { performative: 'ask-one', receiver: 'worker', content })).text;
  });
  await agent.start();

  expect((await task.result()).text).toBe('paid');
});

it('has jobs wait while their space is full, says why, and goes on with them when there is room', async () => {
  const { spaces, transport, tasks: records } = await spaceWith('tight', {});
  await transport.registerAgent({ name: 'absent' });
  const agent = await platform.agent('worker', { space: 'tight', concurrency: 10 });
  const content = 'x'.repeat(100_000);
  const [calls, notes] = [[], []];
  const [full, answered] = [gate(), gate()];
  const jobs = {
    async steps(job) {
      for (const name of ['a', 'b', 'c']) await job.step(name, () => calls.push(name) && content);
    },
    lastStep: (job) => job.step('only', () => content),
    unawaited: (job) =>
      void job.send('note', { performative: 'tell', receiver: 'worker', content }),
    cancelled: (job) => job.send('note', { receiver: 'absent', content }),
  };
  agent.on('tell', ({ text }) => void notes.push(text));
  agent.on('ask-one', () => (answered.open(), full.opened.then(() => content)));
  agent.job('request', async ({ text }, job) => {
    if (text === 'asks')
      return (await job.ask('ask', { performative: 'ask-one', receiver: 'worker' })).text.length;
    await full.opened;
    await jobs[text](job);
    return 'done';
  });
  await agent.start();
  const start = (content) => agent.tasks.start({ receiver: 'worker', content });
  const [asks, steps, lastStep, unawaited, cancelled] = await Promise.all(
    ['asks', ...Object.keys(jobs)].map(start),
  );
  const jobOf = async ({ id }) => (await records.getTask({ id })).task.job;
  await answered.opened;
  await spaces.updateSpace({ name: 'tight', quotas: { storedBytes: 1000 } });
  await expect
    .poll(() => platform.deployment.metrics())
    .not.toMatch(/limit\{quota="storedBytes",space="tight"\} \d{5}/);

  full.open();

  for (const task of [steps, unawaited, cancelled])
    await expect.poll(async () => (await jobOf(task)).shortage).toContain('1000 stored bytes');
  expect((await asks.result()).content).toBe(content.length);
  expect((await lastStep.result()).text).toBe('done');
  const show = ['tasks', 'show', steps.id, '--space', 'tight'];
  expect((await entente(show, platform.deployment.env).ended).stdout).toMatch(
    /waits for room.* quota of 1000 stored bytes/,
  );
  await cancelled.cancel();
  await expect.poll(async () => (await jobOf(cancelled)).state).toBe('JOB_STATE_FINISHED');
  expect([calls, notes]).toEqual([['a'], []]);

  await spaces.updateSpace({ name: 'tight', quotas: { storedBytes: 10_000_000 } });

  for (const task of [steps, unawaited]) expect((await task.result()).text).toBe('done');
  expect(calls).toEqual(['a', 'b', 'c']);
  await expect.poll(() => notes).toEqual([content]);
  expect((await transport.listAgents({ names: ['absent'] })).agents[0].waiting).toBe(0);
});

it("takes a task's reply however full the space is", async () => {
  const { spaces, transport } = await spaceWith('shrunk', {});
  await transport.registerAgent({ name: 'absent' });
  const agent = await platform.agent('worker', { space: 'shrunk' });
  const task = await agent.tasks.start({ receiver: 'worker', content: 'go' });
  const fill = () => agent.send({ receiver: 'absent', content: 'x'.repeat(10_000) });
  await fill();
  await spaces.updateSpace({ name: 'shrunk', quotas: { storedBytes: 1000 } });
  await expect.poll(() => fill().catch(({ code }) => code)).toBe('RESOURCE_EXHAUSTED');

  await agent.on('request', () => 'done').start();

  expect((await task.result()).text).toBe('done');
});

it('refuses a flood, and lets an answer through', async () => {
  const slow = await spaceWith('slow', { messagesPerSecond: 5 });
  await slow.transport.registerAgent({ name: 'sink' });
  const sender = await platform.agent('sender', { space: 'slow' });

  const sent = await Promise.allSettled(
    Array.from({ length: 200 }, () => sender.send({ receiver: 'sink', content: 'x' })),
  );

  expect(sent.slice(0, 10).map(({ status }) => status)).not.toContain('rejected');
  expect(sent.at(-1).reason).toMatchObject(refusal('5 messages a second'));
  await sendOverGrpc(slow, { receiver: 'sink', inReplyTo: 'a-question' });
});

it('refuses a connection too many, until another has gone', async () => {
  await spaceWith('narrow', { connections: 1 });
  const first = await platform.agent('first', { space: 'narrow' });
  await first.on('request', () => 'here').start();
  await first.ask({ receiver: 'first', content: 'anyone' });
  const join = async () => (await platform.agent('second', { space: 'narrow' })).start();

  await expect(join()).rejects.toMatchObject(refusal('1 connections'));

  await first.close();
  await expect.poll(() => join().then(() => 'joined'), { interval: 200 }).toBe('joined');
});

it('counts a client once, whichever replicas its streams go to', async () => {
  const { transport } = await spaceWith('spread', { connections: 1 });
  const names = ['one', 'two', 'three', 'four'];
  for (const name of names) await transport.registerAgent({ name });

  // Calls go to the replicas in turn.
  for (const agent of names)
    await transport.receiveMessages({ agent })[Symbol.asyncIterator]().next();

  expect((await transport.getUsage({})).used.connections).toBe(1);
});

it("leaves a space only a part of the memory that all spaces' agents share", async () => {
  const agent = { name: 'heavy', spec: { attributes: { note: 'x'.repeat(2000) } } };
  const { transport } = await spaceWith('greedy', {});

  await expect(transport.registerAgent(agent)).rejects.toThrow('an eighth of --max-agents-size');
  await platform.transport.registerAgent(agent);
});
