import { expect, it } from 'vitest';
import { gate } from '../sdk/support.js';
import { tasksPlatform, untilState } from './support.js';

const platform = tasksPlatform({ maxMailSize: '100KiB' });

it("takes a task's reply when other answers have used all of their room", async () => {
  const finishing = gate<string>();
  await platform.server('tailor', () => finishing.opened);
  const customer = await platform.agent('customer');
  const task = await customer.tasks.start({ receiver: 'tailor' });
  await untilState(task, 'working');
  const content = 'x'.repeat(11_000);
  const answer = () => customer.send({ receiver: 'customer', inReplyTo: 'q', content });
  await expect(Promise.all(Array.from({ length: 12 }, answer))).rejects.toThrow('--max-mail-size');

  finishing.open(content);

  expect((await task.result()).text).toBe(content);
});
