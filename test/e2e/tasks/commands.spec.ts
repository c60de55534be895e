import { expect, it } from 'vitest';
import { entente } from '../../support/programs.js';
import { tasksPlatform, untilState } from './support.js';

const platform = tasksPlatform();

const tasks = (...args) => entente(['tasks', ...args], platform.deployment.env).ended;
const json = async (...args) => JSON.parse((await tasks(...args, '--json')).stdout);

async function untilOpen(asker, { id }, count) {
  await expect.poll(async () => (await asker.tasks.get(id)).openSteps).toHaveLength(count);
}

it('shows by its key where a job is stuck, down to the agent that is away, and cancels it', async () => {
  await platform.agent('packer');
  await platform.worker('orders', async (_, job) => {
    await job.step('price', () => ({ total: 12 }));
    await Promise.all([job.ask('pack', { receiver: 'packer' }), job.sleep('cool-off', 3_600_000)]);
  });
  const shop = await platform.agent('shop');
  const task = await shop.tasks.start({ receiver: 'orders', content: 'tea' }, { key: 'order-17' });
  await untilOpen(shop, task, 2);

  const [shown, listed] = await Promise.all([tasks('show', 'order-17'), tasks('list', 'shop')]);
  expect(shown.stdout.replace(/20\d\d-\S+Z/g, 'T').replace(/task \d+/, 'task N')).toContain(
    [
      'now',
      '  pack: waits for packer to answer task N, since T',
      '    waits for packer, which is not connected, since T',
      '  cool-off: sleeps, since T, until T',
      'history',
      '  T  submitted: request tea',
      '  T  started',
      '  T  step price (function): {"total":12}',
    ].join('\n'),
  );
  expect(listed.stdout).toMatch(
    /\n\d+ +order-17 +shop +orders +- +working +\S+ +pack and 1 more\n$/,
  );

  expect(await json('cancel', task.id, '--reason', 'sold out')).toMatchObject({
    state: 'cancelled',
  });
  await expect(task.result()).rejects.toThrow('sold out');
  await expect
    .poll(() => json('list', '--parent', task.id))
    .toMatchObject([{ receiver: 'packer', parentStep: 'pack', state: 'cancelled' }]);
});

it('answers a question, whose text cannot drive the terminal', async () => {
  await platform.worker('clerk', async (_, job) => {
    return (await job.askBack('limit', 'How much?\n\u001b[2J')).text;
  });
  const asker = await platform.agent();
  const task = await asker.tasks.start({ receiver: 'clerk' }, { key: '9000' });
  await untilState(task, 'input-required');

  const [shown, bad] = await Promise.all([
    tasks('show', '--key', '9000'),
    tasks('answer', task.id, '{', '--type', 'json'),
  ]);
  expect(shown.stdout).toContain('limit: waits for an answer to "How much?\\n\\u001b[2J"');
  expect(shown.stdout).not.toContain('\u001b');
  expect(bad).toMatchObject({ status: 2, stderr: expect.stringContaining('bad content') });

  const exact = '{"limit":12345678901234567890}';
  expect(await tasks('answer', task.id, exact, '--type', 'json')).toMatchObject({ status: 0 });
  expect((await task.result()).text).toBe(exact);
  const [lines, ended, late] = await Promise.all([
    tasks('show', task.id),
    tasks('show', task.id, '--json'),
    tasks('cancel', task.id),
  ]);
  expect(ended.stdout).toContain(`"content":${exact}`);
  expect(lines.stdout).toMatch(/ {2}answer limit: .*\n.* {2}step limit \(ask-back\)/);
  expect(late).toMatchObject({ status: 1, stderr: expect.stringContaining('as completed') });
});

it('retries a failed job from its failed step, and its key then stands for the retry', async () => {
  const calls = [];
  await platform.worker('printer', async (_, job) => {
    await job.step('lay-out', () => calls.push('lay-out'));
    return job.step('print', () => {
      if (calls.push('print') === 2) throw new Error('out of paper');
      return 'printed';
    });
  });
  const asker = await platform.agent();
  const failed = await asker.tasks.start({ receiver: 'printer' }, { key: 'poster' });
  await untilState(failed, 'failed');
  expect((await tasks('show', 'poster')).stdout).toContain(
    'step print (function) failed (out of paper)',
  );

  const id = (await tasks('retry', 'poster')).stdout.trim();

  expect((await (await asker.tasks.get(id)).result()).text).toBe('printed');
  expect(calls).toEqual(['lay-out', 'print', 'print']);
  expect(await json('show', 'poster')).toMatchObject({
    id,
    retryOf: failed.id,
    state: 'completed',
    now: [],
    steps: [
      { name: 'lay-out', value: 1 },
      { name: 'print', value: 'printed' },
    ],
  });
});

it('acts on no task if the key is unknown, empty or used by several', async () => {
  await platform.agent('absent');
  for (const name of ['ann', 'bob'])
    await (await platform.agent(name)).tasks.start({ receiver: 'absent' }, { key: 'lunch' });

  const [unknown, empty, several] = await Promise.all(
    ['dinner', '', 'lunch'].map((key) => tasks('cancel', key)),
  );

  expect(unknown).toMatchObject({ status: 1, stderr: expect.stringContaining('no task with') });
  expect(empty.status).toBe(2);
  expect(several.stderr).toMatch(/\(\d+ of bob, \d+ of ann\); give an id, or --asker/);
  await tasks('cancel', 'lunch', '--asker', 'ann');
  expect(await json('list', '--key', 'lunch', '--state', 'submitted')).toMatchObject([
    { asker: 'bob' },
  ]);
});
