import { kqml, parts, RetryMessage } from '@entente/agent';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { entente } from '../../support/programs.js';
import { all, tasksPlatform, untilState } from './support.js';

const platform = tasksPlatform();
const tasks = (...args) => entente(['tasks', ...args], platform.deployment.env).ended;

/** Returns how to start its task, as each run of a caller does. */
async function invoiceJob(name) {
  await platform.worker(name, async (_, job) => {
    await job.askBack('hurry', 'Is it urgent?', { timeoutMs: 1 }).catch(() => {});
    await job.waitFor('go');
    const vendor = await job.askBack('vendor', 'Is the vendor known?');
    return [vendor.text, (await job.askBack('pay', 'Pay 9000 euros?')).text];
  });
  const caller = await platform.agent(`${name}-caller`);
  const start = () => caller.tasks.start({ receiver: name }, { key: name });
  await (await start()).signal('go');
  await until(start, 'vendor');
  return start;
}

const until = (start, name) =>
  expect.poll(async () => (await start()).openSteps).toMatchObject([{ name }]);

it('asks a caller that runs again only what is still open', async () => {
  const start = await invoiceJob('invoices');
  const asked = [];
  async function run(stopAt?) {
    const task = await start();
    for await (const { kind, step } of task.updates()) {
      if (kind !== 'question') continue;
      if (step === stopAt) return;
      asked.push(step);
      await task.answer({ vendor: 'yes', pay: 'no' }[step]);
    }
    return (await task.result()).content;
  }

  await run('pay');

  expect([await run(), await run()]).toEqual(Array(2).fill(['yes', 'no']));
  expect(asked).toEqual(['vendor', 'pay']);
});

it('gives an answer to no other question than the one that was shown', async () => {
  const start = await invoiceJob('bills');
  const [first, second] = [await start(), await start()];
  const yes = parts([{ text: 'yes' }, { bytes: Buffer.from('signed'), filename: 'proof' }]);
  await first.answer(yes);
  await until(start, 'pay');

  await first.answer(yes);
  await second.answer(yes);
  await expect(second.answer('no')).rejects.toThrow('has had a different answer');
  await expect(first.answer('no', { step: 'hurry' })).rejects.toThrow('no open question');

  await (await start()).answer('no');
  expect((await first.result()).content).toEqual(['yes', 'no']);
  await first.answer(yes);
});

it('answers the question that a task was read with, of several', async () => {
  await platform.worker('survey', (_, job) =>
    Promise.all(['one', 'two'].map(async (name) => (await job.askBack(name, name)).text)),
  );
  const caller = await platform.agent();
  const { id } = await caller.tasks.start({ receiver: 'survey' });
  await expect.poll(async () => (await caller.tasks.get(id)).openSteps).toHaveLength(2);

  const task = await caller.tasks.get(id);
  await task.answer(`for ${task.message.text}`);
  await (await caller.tasks.get(id)).answer('the rest');

  expect((await task.result()).content).toEqual(['the rest', 'for two']);
});

it('answers one question when the command is run twice', async () => {
  const start = await invoiceJob('claims');
  await tasks('answer', 'claims', 'yes');
  await until(start, 'pay');

  expect(await tasks('answer', 'claims', 'yes')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/now asks "Pay 9000 euros\?".* --step "?pay/),
  });

  await tasks('answer', 'claims', 'no');
  expect((await (await start()).result()).content).toEqual(['yes', 'no']);
  expect(await tasks('answer', 'claims', 'no')).toMatchObject({ status: 0 });
});

it('says that a request waits for a retry, why and until when', async () => {
  const limited = () => Promise.reject(new RetryMessage('rate limited', { afterMs: 3_600_000 }));
  await platform.server('scanner', limited);
  await platform.worker('reader', limited);
  await platform.worker('intake', (_, job) =>
    Promise.all(['scanner', 'reader'].map((receiver) => job.ask(receiver, { receiver }))),
  );
  const { id } = await (await platform.agent()).tasks.start({ receiver: 'intake' });
  const admin = await platform.calls();
  const minutesLeft = async () =>
    (await admin.listTasks({ parentId: id })).tasks.map(({ backOff }) =>
      Math.round((backOff?.untilMs - Date.now()) / 60_000),
    );
  await expect.poll(minutesLeft).toEqual([60, 60]);

  const { stdout } = await tasks('show', id);

  expect(stdout).toMatch(/ waits for a retry by scanner \(rate limited\), until 20/);
  expect(stdout).toMatch(/ waits for a retry by a worker of reader \(rate limited\), until 20/);
  expect(stdout).toMatch(/\njob +waiting since /);
});

it('relays the content of a message that is returned', async () => {
  const source = await platform.server('source', ({ content }) => contents[content]);
  const contents = [{ total: 12 }, kqml('(price 12)'), parts([{ text: 'a' }, { text: 'b' }])];
  const message = (content) => ({ receiver: 'source', content });
  await platform.worker('by-job', ({ content }, job) => job.ask('ask', message(content)));
  const relay = await platform.server('by-hand', ({ content }) => relay.ask(message(content)));
  const checker = await platform.agent('by-skill');
  const skill = { name: 'total', description: 'Adds', output: z.object({ total: z.number() }) };
  await checker.skill(skill, () => checker.ask(message(0))).start();

  for (const content of contents.keys()) {
    const bodyOf = ({ contentType, parts }) => ({ contentType, parts });
    const direct = bodyOf(await source.ask(message(content)));
    for (const receiver of ['by-job', 'by-hand'])
      expect(bodyOf(await source.ask({ receiver, content }))).toEqual(direct);
  }
  expect((await source.ask({ receiver: 'by-skill', skill: 'total' })).content).toEqual(contents[0]);
});

it('has a key stand for the latest retry, for a caller that runs again', async () => {
  let runs = 0;
  await platform.worker('mender', (_, job) =>
    job.step('mend', () => (++runs < 3 ? Promise.reject(new Error('bug')) : 'mended')),
  );
  const caller = await platform.agent('owner');
  const start = () => caller.tasks.start({ receiver: 'mender' }, { key: 'shoe' });
  for (let retries = 0; retries < 2; retries++) {
    const task = await start();
    await untilState(task, 'failed');
    await task.retry();
  }

  expect((await (await start()).result()).text).toBe('mended');
  expect((await all(caller.tasks.list({ key: 'shoe' }))).map(({ state }) => state)).toEqual([
    'completed',
    'failed',
    'failed',
  ]);
});
