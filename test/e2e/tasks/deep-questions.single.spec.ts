import { expect, it } from 'vitest';
import { tasksPlatform, untilState } from './support.js';

const platform = tasksPlatform();

it('passes a question up through 100 jobs, and says so at once if there are more', async () => {
  await platform.worker('nest', async ({ content }, job) => {
    const inner = { receiver: 'nest', content: content - 1 };
    const asking = content > 0 ? job.ask('in', inner) : job.askBack('why', 'Why?');
    return asking.then(
      ({ text }) => text,
      ({ message }) => message,
    );
  });
  const { tasks } = await platform.agent();
  const [deep, tooDeep] = await Promise.all(
    [100, 101].map((content) => tasks.start({ receiver: 'nest', content })),
  );

  await untilState(deep, 'input-required');
  await deep.answer('because');

  expect((await deep.result()).text).toBe('because');
  expect((await tooDeep.result()).text).toContain('passed up through at most 100 jobs');
});
