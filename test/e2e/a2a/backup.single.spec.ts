import { join } from 'node:path';
import { connect } from '@entente/agent';
import { scratchFolder } from '@entente/store/testing';
import { expect, it, onTestFinished } from 'vitest';
import { a2aClient, fetchAs, outcomeOf, saying } from '../../support/a2a.js';
import { Deployment } from '../../support/deployment.js';
import { startPlatform } from '../../support/platform.js';
import { entente } from '../../support/programs.js';
import { outsideAgent } from '../links/outside-agent.js';
import { doorUrl } from '../mcp/support.js';
import { callIn, createSpace } from '../spaces/support.js';
import { webhookSink } from './support.js';

const urlIn = (platform, space) => `${doorUrl(platform)}/a2a/${space}/studio/`;
const keysIn = async (platform, space) =>
  (await fetchAs()(`${urlIn(platform, space)}.well-known/jwks.json`)).json();

async function succeeds({ transports }, ...args) {
  const { ended } = entente([...args, '--data', transports[0].settings.data]);
  expect(await ended).toMatchObject({ status: 0, stderr: '' });
}

async function studioIn({ access }, space) {
  const studio = await connect({ ...access, name: 'studio', space });
  onTestFinished(() => studio.close({ graceMs: 0 }));
  await studio
    .job('request', async (_, job) => {
      const { text } = await job.askBack('colour', 'Which colour?');
      return (await job.ask('out', { receiver: 'partner', content: text })).text;
    })
    .start();
  return studio;
}

it("restores exposures, links, webhooks and the card's key, with the platform or one space", async () => {
  const scratch = await scratchFolder();
  onTestFinished(scratch.remove);
  const [whole, one] = ['whole', 'one'].map((name) => join(scratch.location.folder, name));
  const [outside, sink] = [await outsideAgent(), await webhookSink()];
  const source = await startPlatform({}, 'single', { secure: false });
  await createSpace(source, 'red');
  const before = {};
  for (const space of ['default', 'red']) {
    const [studio, { door }] = [await studioIn(source, space), callIn(source, space)];
    await door.exposeAgent({ name: 'studio' });
    await door.linkAgent({ name: 'partner', url: outside.url, secret: `secret-of-${space}` });
    const webhook = { taskPushNotificationConfig: { url: sink.url + space } };
    const client = await a2aClient(urlIn(source, space));
    const { id } = await client.sendMessage(saying('door', {}, webhook));
    before[space] = { taskId: id, keys: await keysIn(source, space) };
    await studio.close();
  }
  await expect.poll(() => sink.lines.filter((line) => line.startsWith('INPUT'))).toHaveLength(2);
  await source.stop();

  await succeeds(source, 'backup', whole);
  await succeeds(source, 'backup', one, '--space', 'red');
  const target = await Deployment.create({ shape: 'single', secure: false });
  onTestFinished(() => target.remove());
  await succeeds(target, 'restore', whole);
  await target.start();
  await succeeds(target, 'restore', one, '--space', 'copy');

  for (const [space, from] of Object.entries({ default: 'default', red: 'red', copy: 'red' })) {
    const { taskId, keys } = before[from];
    await studioIn(target, space);
    const client = await a2aClient(urlIn(target, space));
    const answer = await client.sendMessage(saying(space, { taskId }));

    expect(outcomeOf(answer)).toBe(`COMPLETED echo ${space}`);
    expect(outside.requests.at(-1).headers.authorization).toBe(`Bearer secret-of-${from}`);
    expect(await keysIn(target, space)).toEqual(keys);
    await expect
      .poll(() => sink.posts[sink.lines.indexOf(`artifact echo ${space}`)]?.path)
      .toBe(`/${from}`);
  }
}, 60_000);
