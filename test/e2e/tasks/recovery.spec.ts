import { expect, it } from 'vitest';
import { node } from '../../support/programs.js';
import { gate, numbers } from '../sdk/support.js';
import { tasksPlatform, untilState } from './support.js';

const platform = tasksPlatform({ maxJobCrashes: 2 });

/** A pool's member in a process of its own. */
function member(name, handler) {
  const program = `import { connect } from './dist/agent.js';
    const agent = await connect({ name: '${name}', shared: true, concurrency: 5 });
    await agent.job('request', ${handler}).start();
    console.log('started');`;
  return node(['--input-type=module', '--eval', program], platform.deployment.env);
}

const printed = (program, text) => expect.poll(() => program.output.stdout).toContain(text);

it('ends each job once, sends what it sends once, and keeps its questions, across crashes', async () => {
  const seen = [];
  await platform.server('till', ({ content }) => (seen.push(`ask ${content}`), content));
  await (
    await platform.agent('books')
  )
    .on('tell', ({ content }) => seen.push(`tell ${content}`))
    .start();
  const order = async ({ content }, job) => {
    const paid = await job.ask('pay', { receiver: 'till', content });
    await job.sleep('rest', content * 10);
    await job.send('note', { receiver: 'books', content });
    return job.step('total', () => paid.content + 1);
  };
  await platform.worker('orders', order, { concurrency: 8 });
  const asker = await platform.agent();
  await platform.worker('bank', async (_, job) => (await job.askBack('pin', 'Your PIN?')).text);
  await platform.worker(
    'teller',
    async (_, job) => (await job.ask('pay', { receiver: 'bank' })).text,
  );
  const asking = await asker.tasks.start({ receiver: 'teller' });
  await untilState(asking, 'input-required');
  const results = Promise.all(
    numbers(100).map(async (content) =>
      (await asker.tasks.start({ receiver: 'orders', content })).result(),
    ),
  );

  for (const count of [20, 130]) {
    await expect.poll(() => seen.length).toBeGreaterThan(count);
    await platform.deployment.crash();
    await platform.deployment.start();
  }

  await asking.answer('1234');
  expect((await asking.result()).text).toBe('1234');
  expect((await results).map(({ content }) => content)).toEqual(numbers(100).map((n) => n + 1));
  await expect
    .poll(() => seen.toSorted())
    .toEqual(
      numbers(100)
        .flatMap((n) => [`ask ${n}`, `tell ${n}`])
        .sort(),
    );
});

it("resumes a dead worker's job at its step, and fails one that kills every worker", async () => {
  const doomed = `async ({ text }, job) => {
    await job.step('first', () => console.log('first ' + text));
    await job.step('second', ({ key }) => new Promise(() => console.log('second ' + text + ' ' + key)));
  }`;
  const asker = await platform.agent();
  const one = member('mortal', doomed);
  await printed(one, 'started');
  const task = await asker.tasks.start({ receiver: 'mortal', content: 'a' });
  await printed(one, 'second a');
  const two = member('mortal', doomed);
  await printed(two, 'started');

  one.child.kill('SIGKILL');
  await printed(two, /second a \w+/.exec(one.output.stdout)[0]);
  expect(two.output.stdout).not.toContain('first');
  two.child.kill('SIGKILL');
  await platform.worker('mortal', (_, job) => job.step('second', () => 'mended'), { shared: true });

  await expect(task.result()).rejects.toThrow('failed 2 times with no step finished');
  expect((await (await task.retry()).result()).text).toBe('mended');
});

it('refuses the writes of a run that has lost its lease', async () => {
  const [entered, late] = [gate(), gate()];
  const asker = await platform.agent();
  await platform.agent('fenced');
  const task = await asker.tasks.start({ receiver: 'fenced' });
  const tasks = await platform.calls('fenced');
  const worker = { agent: 'fenced', workerId: 'vanishing' };
  const { deliveries } = await platform.transport.pullMessages({ agent: 'fenced', waitMs: 20_000 });
  const begin = async () =>
    (await tasks.beginJobs({ ...worker, requests: [deliveries[0].message] })).results[0];
  await expect.poll(begin).toMatchObject({ run: { number: 1 } });
  await platform.worker('fenced', (_, job) =>
    job.step('work', () => (entered.open(), late.opened)),
  );
  await entered.opened;

  const end = { step: { name: 'work', kind: 'STEP_KIND_FUNCTION' }, value: { text: 'stale' } };
  const update = { id: task.id, run: 1, sequence: 1, actions: [{ end }] };
  const { results } = await tasks.updateRuns({ ...worker, updates: [update] });
  late.open('fresh');

  expect(results[0].fault.code).toBe('ABORTED');
  expect((await task.result()).text).toBe('fresh');
});
