import { connect } from '@entente/agent';
import { expect, it, onTestFinished } from 'vitest';
import { startPlatform } from '../../support/platform.js';
import { collectSpans } from '../../support/span-collector.js';
import { untilState } from './support.js';

it('follows a job across its waits and a restart, in one trace and in the metrics', async () => {
  const { spans, otlpEndpoint } = await collectSpans();
  const platform = await startPlatform({ otlpEndpoint });
  const agent = async (name) => {
    const connected = await connect({ name, ...platform.access, onError() {} });
    onTestFinished(() => connected.close());
    return connected;
  };
  await (await agent('till')).on('request', () => 'paid').start();
  const shop = await agent('shop');
  shop.job('request', async (_, job) => {
    await job.step('reserve', () => 'top secret');
    await job.askBack('approve', 'Go on?');
    await job.sleep('rest', 1);
    await job.ask('charge', { receiver: 'till' });
  });
  await shop.start();
  const task = await (await agent('customer')).tasks.start({ receiver: 'shop' });
  await untilState(task, 'input-required');

  await platform.transports[0].end('SIGTERM');
  await platform.start();
  await task.answer('yes');
  await task.result();

  const ofJobs = () => spans.filter(({ name }) => /^(step|task) /.test(name));
  await expect
    .poll(() => ofJobs().map(({ name }) => name))
    .toEqual([
      'step reserve',
      'step approve',
      'step rest',
      'step charge',
      'task till',
      'task shop',
    ]);
  expect(new Set(ofJobs().map(({ traceId }) => traceId)).size).toBe(1);
  expect(JSON.stringify(spans)).not.toContain('top secret');
  const { text } = await platform.get(platform.transports[0], '/metrics');
  expect(text.split('\n')).toEqual(
    expect.arrayContaining([
      'entente_job_steps_total 3',
      'entente_tasks_ended_total{state="completed"} 2',
      'entente_task_duration_seconds_count 2',
      'entente_tasks_open 0',
    ]),
  );
});
