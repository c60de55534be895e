import { expect, it } from 'vitest';
import { gate, numbers } from '../sdk/support.js';
import { outsideAgent } from './outside-agent.js';
import { linksPlatform } from './support.js';

const platform = linksPlatform({ linkRefresh: '1s' });
/** Four of these fill the room that all links have for sending. */
const LARGE = 'x'.repeat(13 * 2 ** 20);

it('sends only so much at once by all links, and keeps nothing for one that is down', async () => {
  const [slow, quick] = [
    await outsideAgent(() => 'done'),
    await platform.link('quick', () => 'ok'),
  ];
  const [asker, { door }] = [await platform.agent(), await platform.admin()];
  const names = numbers(5).map((n) => `slow${n}`);
  for (const name of names) await door.linkAgent({ name, url: slow.url });
  await slow.stop();
  const tasks = [];
  for (const receiver of names) tasks.push(await asker.tasks.start({ receiver, content: LARGE }));
  for (const name of names)
    await expect
      .poll(() => platform.listed(name))
      .toMatchObject({ problem: expect.stringMatching('reach') });

  expect((await asker.ask({ receiver: 'quick', content: LARGE })).text).toBe('ok');

  const answering = gate();
  let held = 0;
  slow.intercept = ({ body }, _, next) =>
    body?.params?.message ? (held++, answering.opened.then(next)) : next();
  await slow.start();
  await expect.poll(() => held, { timeout: 30_000 }).toBe(4);
  expect((await asker.ask({ receiver: 'quick', content: 'small' })).text).toBe('ok');
  expect([held, quick.messages.length]).toEqual([4, 2]);

  answering.open();
  for (const task of tasks) expect((await task.result()).text).toBe('done');
  expect(slow.messages.map(({ parts }) => parts[0].text === LARGE)).toEqual(names.map(() => true));
}, 90_000);
