import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { kqml, parts } from '@entente/agent';
import { openAccess } from '@entente/client';
import { scratchFolder } from '@entente/store/testing';
import { afterAll, expect, it, onTestFinished } from 'vitest';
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
    template: (request :content (weigh :item $item))
  - agent: vault
    name: open
    description: Opens a box
    input: { type: object, required: [box], properties: { box: { type: string } } }
    template: (request :content (open $box))`,
);
const platform = sharedPlatform({ legacySkills }, undefined, {
  directory: true,
  tasks: true,
  proxy: true,
});

it("lists a TRIPS module's skill, fills it in, and refuses bad input in its name", async () => {
  const scale = await TripsClient.register(platform.deployment.kqmlPort(), 'SCALE');
  const shop = await platform.agent('shop');
  const call = (content, skill = 'weigh') => ({ receiver: 'scale', skill, content });

  await expect
    .poll(() => shop.directory.search({ skill: 'weigh' }), { timeout: 10_000 })
    .toMatchObject([{ skills: [{ name: 'weigh', inputSchema: { required: ['item'] } }] }]);
  await expect(shop.ask(call({ item: 1 }))).rejects.toThrow('input.item: must be string');
  await expect(shop.ask(call(kqml`(exit)`, 'exit'))).rejects.toThrow('its skills are weigh');
  await expect(shop.ask(call('{"item": 1.00000000000000001}'))).rejects.toThrow('too long');
  const withFile = parts([{ data: { item: 'bolt' } }, { bytes: Buffer.from('a drawing') }]);
  await expect(shop.ask(call(withFile))).rejects.toThrow('in one part, and no files');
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

it("has a protected module's proxy judge the filled template", async () => {
  const vault = await TripsClient.register(platform.deployment.kqmlPort(), 'VAULT');
  const admin = await openAccess(platform.deployment.access);
  onTestFinished(() => admin.close());
  const rules = `deny: [{ name: no-gold, pattern: '(request &key :content (open "gold"))' }]`;
  await admin.proxy.protectAgent({ name: 'vault', rules });
  const clerk = await platform.agent('clerk');
  const call = (box) => ({ receiver: 'vault', skill: 'open', content: { box } });

  await expect(clerk.ask(call('gold'))).rejects.toThrow('its proxy denied');
  await clerk.tasks.start(call('tin'));
  expect(await vault.next()).toContain('(open "tin")');
  await clerk.send('(tell :receiver vault :content (later))');

  expect(await vault.next()).toContain('(later)');
  expect((await admin.proxy.listDenials({ name: 'vault' })).denials).toMatchObject([
    {
      decision: { rule: 'no-gold' },
      origin: { agent: 'clerk' },
      messageId: expect.stringMatching(/./),
    },
  ]);
});
