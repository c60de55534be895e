import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder } from '@entente/store/testing';
import { afterAll, expect, it } from 'vitest';
import { CasaPeer, gatewayUrl } from '../../support/casa-peer.js';
import { ConsoleClient } from '../../support/console-client.js';
import { freePort } from '../../support/free-port.js';
import { JatliteClient } from '../../support/jatlite-client.js';
import { TripsClient } from '../../support/trips-client.js';
import { sharedPlatform } from '../sdk/support.js';
import { callIn, createSpace, isOpen } from './support.js';

const ports = { red: await freePort(), blue: await freePort() };
const casa = { blue: await freePort(), lab: await freePort() };
const jatlite = {
  blue: { registrar: await freePort(), router: await freePort() },
  lab: { registrar: await freePort(), router: await freePort() },
};
const spacePorts = [
  ...Object.entries(ports).map(([space, port]) => `${space}:kqml=${port}`),
  ...Object.entries(casa).map(([space, port]) => `${space}:casa=${port}`),
  ...Object.entries(jatlite).flatMap(([space, both]) =>
    Object.entries(both).map(([kind, port]) => `${space}:jatlite-${kind}=${port}`),
  ),
].join();
const logs = await scratchFolder();
afterAll(logs.remove);
const platform = sharedPlatform(
  {
    spacePorts,
    trafficLog: logs.location.folder,
    spaceIdleTime: '1s',
  },
  false,
  { replicas: 1, console: true },
);

function loggedIn(...path) {
  const folder = join(logs.location.folder, ...path);
  const files = readdirSync(folder, { withFileTypes: true }).filter((one) => one.isFile());
  return files.map(({ name }) => readFileSync(join(folder, name), 'utf8')).join('');
}

it('gives each port a Facilitator of its own, whose traffic is shown and logged apart', async () => {
  const { deployment } = platform;
  const red = await createSpace(deployment, 'red');
  await createSpace(deployment, 'blue');
  const page = new ConsoleClient(deployment);
  page.query = '?space=red';
  const watch = await page.watch();

  const parsers = [];
  for (const [space, port] of Object.entries({
    default: deployment.kqmlPort(),
    blue: ports.blue,
    red: ports.red,
  })) {
    const parser = await TripsClient.register(port, 'parser', '(tell &key :content (said . *))');
    (await TripsClient.register(port, 'keyboard')).send(`(tell :content (said in-${space}))`);
    expect(await parser.next()).toContain(`in-${space}`);
    parsers.push(parser);
  }

  for (const parser of parsers) expect(await parser.unread()).toEqual([]);
  for (const seen of [
    () => JSON.stringify(watch.messages),
    () => loggedIn('spaces', `red-${red.id}`),
  ]) {
    await expect.poll(seen).toContain('in-red');
    expect(seen()).not.toMatch(/in-blue|in-default/);
  }
  await expect.poll(() => loggedIn()).toContain('in-default');
  expect(loggedIn()).not.toMatch(/in-blue|in-red/);
  watch.close();
  const later = await page.watch();
  await expect.poll(() => JSON.stringify(later.messages)).toContain('in-red');
  expect(JSON.stringify(later.messages)).not.toMatch(/in-blue|in-default/);
  later.close();
});

it('keeps CASA and JATLite agents of one name apart, with their passwords', async () => {
  await createSpace(platform.deployment, 'lab');
  const { lab: inLab, blue: inBlue } = jatlite;
  const ada = await JatliteClient.join(inLab, 'Ada');
  expect(await JatliteClient.register(inBlue, 'Ada', { password: 'other' })).toContain('accepted');
  const namesake = await JatliteClient.reconnect(inBlue, 'Ada', 'other');
  const bob = await JatliteClient.join(inLab, 'Bob');
  bob.send('(tell :receiver Ada :content in-lab)');
  namesake.send('(tell :receiver Ada :content in-blue)');

  expect(await ada.next()).toContain('in-lab');
  expect(await namesake.next()).toContain('in-blue');

  for (const [space, port] of Object.entries(casa)) {
    const greeter = await platform.agent('greeter', { space });
    await greeter.on('request', () => `from ${space}`).start();
    const alice = await CasaPeer.start('alice');
    alice.send('request', gatewayUrl(port, 'greeter'), { act: 'greet', content: '"Ann"' });
    expect((await alice.result()).get('content')).toBe(`"from ${space}"`);
  }
});

it('lets a space with no port sleep, while those with ports stay open', async () => {
  const { deployment } = platform;
  await createSpace(deployment, 'portless');
  await expect(callIn(deployment, 'portless').gateway.openConnector({})).rejects.toThrow(
    '--space-ports',
  );

  await expect.poll(() => isOpen(deployment, 'portless'), { interval: 200 }).toBe(false);
  expect(await (await TripsClient.connect(ports.blue)).sync()).toContain('STATUS');
});

it('has the console say that a space does not exist', async () => {
  const page = new ConsoleClient(platform.deployment);
  page.query = '?space=absent';
  expect(JSON.stringify(await page.call('getStatus'))).toContain('there is no space');
});

it('wakes a sleeping space that is given a port', async () => {
  const { deployment } = platform;
  const port = await freePort();
  await deployment.stop();
  await deployment.start({ spacePorts: `portless:kqml=${port}` });

  await expect.poll(() => isOpen(deployment, 'portless'), { interval: 200 }).toBe(true);
  await expect.poll(async () => (await TripsClient.connect(port)).sync()).toContain('STATUS');
});
