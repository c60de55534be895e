import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { kqml } from '@entente/agent';
import { scratchFolder } from '@entente/store/testing';
import { afterAll, expect, it } from 'vitest';
import { TripsClient } from '../../support/trips-client.js';
import { sharedPlatform } from '../sdk/support.js';

const scratch = await scratchFolder();
afterAll(scratch.remove);
const legacySkills = join(scratch.location.folder, 'skills.yaml');
writeFileSync(
  legacySkills,
  `skills:
  - agent: scale
    name: weigh
    description: Weighs an item
    input: { type: object, required: [item], properties: { item: { type: string } } }
    template: (request :content (weigh :item $item))`,
);
const platform = sharedPlatform({ legacySkills }, undefined, { directory: true, tasks: true });

it("lists a TRIPS module's skill, fills it in, and refuses bad input in its name", async () => {
  const scale = await TripsClient.register(platform.deployment.kqmlPort(), 'SCALE');
  const shop = await platform.agent('shop');
  const call = (content, skill = 'weigh') => ({ receiver: 'scale', skill, content });

  await expect
    .poll(() => shop.directory.search({ skill: 'weigh' }), { timeout: 10_000 })
    .toMatchObject([{ skills: [{ name: 'weigh', inputSchema: { required: ['item'] } }] }]);
  await expect(shop.ask(call({ item: 1 }))).rejects.toThrow('input.item: must be string');
  await expect(shop.ask(call(kqml`(exit)`, 'exit'))).rejects.toThrow('its skills are weigh');
  const refused = await shop.tasks.start(call({}));
  await expect(refused.result()).rejects.toThrow('input.item: is missing');
  expect((await shop.tasks.get(refused.id)).state).toBe('rejected');
  expect(await scale.unread()).toEqual([]);

  const task = await shop.tasks.start(call({ item: 'a") (exit' }));
  const question = await scale.next();
  const [, label] = /:reply-with (\S+)/.exec(question);
  expect(question).toBe(
    `(request :sender shop :receiver scale :reply-with ${label} :content (weigh :item "a\\") (exit"))`,
  );
  scale.send(`(reply :receiver shop :in-reply-to ${label} :content (grams 250))`);
  expect((await task.result()).parts).toEqual([{ text: '(grams 250)', mediaType: 'text/x-kqml' }]);
});
