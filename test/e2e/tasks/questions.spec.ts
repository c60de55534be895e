import { expect, it } from 'vitest';
import { all, history, tasksPlatform, untilState } from './support.js';

const platform = tasksPlatform({ maxTaskSize: '256KiB' });
let count = 0;

/** Starts a task for a job that asks the receiver, through so many further jobs. */
async function startChain(receiver, depth = 1) {
  const workers = [];
  for (let level = 0; level < depth; level++) {
    const message = { receiver: workers.at(-1)?.name ?? receiver };
    const relay = async (_, job) => (await job.ask('order', message)).content;
    workers.push(await platform.worker(`broker-${++count}`, relay));
  }
  const asker = await platform.agent(`customer-${count}`);
  return { asker, workers, task: await asker.tasks.start({ receiver: workers.at(-1).name }) };
}

it('passes a question up through the jobs that wait for it, and its answer down', async () => {
  await platform.server('tailor', async (_, { askBack }) => {
    const { text, sender } = await askBack('Which colour?');
    return `${text} for ${sender}, size ${(await askBack('Which size?')).text}`;
  });
  const { task, asker, workers } = await startChain('tailor', 2);

  const { message, step } = await untilState(task, 'input-required');
  expect([message.text, message.origin.agent]).toEqual(['Which colour?', 'tailor']);
  expect(step).toMatch(/^order\/order\/question-/);
  await task.answer('blue');

  // The tailor's own asker may still answer, and what it says is its own affair.
  await expect.poll(async () => (await asker.tasks.get(task.id)).message?.text).toBe('Which size?');
  const [child] = await all(workers[0].tasks.list({ receiver: 'tailor' }));
  await child.answer('12');

  expect((await task.result()).text).toBe(`blue for ${asker.name}, size 12`);
  expect((await history(task)).slice(2, -1)).toEqual([
    'input-required Which colour?',
    'working blue',
    'input-required Which size?',
    'working',
  ]);
  expect((await task.steps()).map(({ name }) => name)).toEqual(['order']);
});

it('gives each answer to the question that was shown, when several asks are out', async () => {
  const dyer = await platform.worker('dyer', async ({ text }, job) => {
    await job.waitFor('go');
    return (await job.askBack('colour', text)).text;
  });
  await platform.worker('outfitter', async (_, job) => {
    const ask = async (name) => (await job.ask(name, { receiver: 'dyer', content: name })).text;
    return Promise.all(['coat', 'hat'].map(ask));
  });
  const asker = await platform.agent();
  const task = await asker.tasks.start({ receiver: 'outfitter' });
  const admin = await platform.calls();
  const read = async () => (await admin.getTask({ id: task.id })).task;
  await expect.poll(() => all(dyer.tasks.list({ state: 'working' }))).toHaveLength(2);
  for (const [at, child] of (await all(dyer.tasks.list())).entries()) {
    await child.signal('go');
    await expect.poll(async () => (await read()).openSteps).toHaveLength(3 + at);
  }

  expect((await read()).question).toBe('hat/colour');
  await task.answer('red');
  expect(await read()).toMatchObject({
    state: 'TASK_STATE_INPUT_REQUIRED',
    question: 'coat/colour',
  });
  await task.answer('grey');

  expect((await task.result()).content).toEqual(['grey', 'red']);
});

it.each([
  ['times out', (job) => job.askBack('q', '?', { timeoutMs: 30 }).catch(() => job.waitFor('end'))],
  ['loses a race', (job) => Promise.race([job.askBack('q', '?'), job.sleep('patience', 1)])],
  ['is cancelled', (job) => job.askBack('q', '?'), (child) => child.cancel()],
])('takes back a question that %s', async (_, asking, steer) => {
  const { name } = await platform.worker(`doubter-${++count}`, (_, job) => asking(job));
  const boss = await platform.worker(`boss-${count}`, async (_, job) => {
    await job.ask('ask', { receiver: name }).catch(() => {});
    await job.waitFor('end');
  });
  const { task, asker } = await startChain(boss.name);
  await untilState(task, 'input-required');

  await steer?.((await all(boss.tasks.list({ receiver: name })))[0]);

  await expect
    .poll(() => asker.tasks.get(task.id))
    .toMatchObject({ state: 'working', openSteps: [{ name: 'order' }] });
  await expect(task.answer('too late')).rejects.toThrow('has no open question');
});

it('refuses at once a question that cannot be passed up', async () => {
  await platform.server('talker', (_, { askBack }) => askBack('x'.repeat(200_000)));
  const { task } = await startChain('talker');

  await expect(task.result()).rejects.toThrow('--max-task-size');
});
