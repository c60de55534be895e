import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { kqml } from '@entente/agent';
import { scratchFolder } from '@entente/store/testing';
import { afterAll, expect, it, vi } from 'vitest';
import { CasaPeer } from '../../support/casa-peer.js';
import { register } from '../../support/casa-platform.js';
import { CompanionsAgent } from '../../support/companions-agent.js';
import { freePort } from '../../support/free-port.js';
import { JatliteClient } from '../../support/jatlite-client.js';
import { TripsClient } from '../../support/trips-client.js';
import { sharedPlatform } from '../sdk/support.js';
import { createSpace } from '../spaces/support.js';

const scratch = await scratchFolder();
afterAll(scratch.remove);
const legacySkills = join(scratch.location.folder, 'skills.json');
const skill = (agent, template = '(request :content (say $text))', space = undefined) => ({
  ...{ space, agent, name: 'say', description: 'Says it', template },
  input: { type: 'object', properties: { text: { type: 'string' } } },
});
const skills = [
  ...['speaker', 'companion', 'jat', 'forgotten'].map((agent) => skill(agent)),
  skill('alice', '(request :act execute :content (print $text))'),
  skill('speaker', '(request :content (whisper $text))', 'lab'),
];
writeFileSync(legacySkills, JSON.stringify({ skills }));
const [registrar, router, labPort] = [await freePort(), await freePort(), await freePort()];
const platform = sharedPlatform({
  legacySkills,
  jatliteRegistrarPort: registrar,
  jatliteRouterPort: router,
  spacePorts: `lab:kqml=${labPort}`,
});

/** As the door marks what an outsider sends. */
const parameters = { 'x-skills-only': true };
const module = (name) => TripsClient.register(platform.deployment.kqmlPort(), name);

it('fills the template for a CASA agent', async () => {
  const alice = await CasaPeer.start('alice');
  await register(alice, platform.deployment.casaPort());
  const agent = await platform.agent();

  await expect(agent.ask({ receiver: 'alice', skill: 'say', content: 5 })).rejects.toThrow(
    'input: must be object',
  );
  const answer = agent.ask({ receiver: 'alice', skill: 'say', content: { text: '") :act (quit' } });
  const request = await alice.next('request');
  alice.perform(request, { content: '"done"' });

  expect(request.get('act')).toBe('execute');
  expect(request.get('content')).toBe('(print "\\") :act (quit")');
  expect(request.get('skill')).toBeUndefined();
  expect((await answer).content).toBe('done');
});

it('fills it for Companions and JATLite agents', async () => {
  const companion = await CompanionsAgent.register(platform.deployment.casaPort(), 'companion');
  const jat = await JatliteClient.join({ registrar, router }, 'jat');
  const agent = await platform.agent();

  for (const receiver of ['companion', 'jat']) {
    await expect(agent.ask({ receiver, skill: 'shout' })).rejects.toThrow('its skills are say');
    await agent.send({ receiver, skill: 'say', content: { text: 'hi' } });
  }

  expect(await companion.next()).toMatch(/^\(request .*:content \(say "hi"\)\)$/);
  expect(await jat.take()).toMatch(/^\(request .*:content \(say "hi"\)\)$/);
});

it("gives an outsider's request to the sole skill, and other mail to the module as it is", async () => {
  const speaker = await module('speaker');
  const agent = await platform.agent();

  await agent.send({
    performative: 'request',
    receiver: 'speaker',
    content: kqml`(exit)`,
    parameters,
  });
  await agent.send({ receiver: 'speaker', skill: 'say', content: { text: 1 } });
  await agent.send({ receiver: 'speaker', content: kqml`(plain)` });

  expect(await speaker.next()).toMatch(/:content \(say "\(exit\)"\)\)$/);
  expect(await speaker.next()).toMatch(/:content \(plain\)\)$/);
  await expect
    .poll(() => platform.deadLetters('speaker'))
    .toMatchObject([{ detail: expect.stringContaining('input.text: must be string') }]);
});

it("fills each space's own template", async () => {
  await createSpace(platform.deployment, 'lab');
  const speaker = await vi.waitFor(() => TripsClient.register(labPort, 'speaker'), 10_000);
  const agent = await platform.agent(undefined, { space: 'lab' });

  await agent.send({ receiver: 'speaker', skill: 'say', content: 'hi' });

  expect(await speaker.next()).toMatch(/:content \(whisper "hi"\)\)$/);
  await expect.poll(() => agent.directory.search({ skill: 'say' })).toHaveLength(1);
});

it('unlists what the file has no longer, and then passes on no call of an outsider', async () => {
  await module('forgotten');
  const agent = await platform.agent('watcher');
  const listed = async () => (await agent.directory.get('forgotten'))?.skills;
  await expect.poll(listed).toHaveLength(1);

  writeFileSync(legacySkills, 'skills: []');
  await platform.deployment.stop();
  await platform.deployment.start();
  const forgotten = await module('forgotten');
  const call = { receiver: 'forgotten', skill: 'say', content: kqml`(exit)` };

  await expect.poll(listed, { timeout: 10_000 }).toEqual([]);
  await expect(agent.ask({ ...call, parameters })).rejects.toThrow('has none');
  await agent.send({ ...call, content: 'its own business' });
  expect(await forgotten.next()).toMatch(/:content "its own business" :skill "say"\)$/);
});
