import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder } from '@entente/store/testing';
import { afterAll, expect, it } from 'vitest';
import { ConsoleClient } from '../../support/console-client.js';
import { freePort } from '../../support/free-port.js';
import { TripsClient } from '../../support/trips-client.js';
import { sharedPlatform } from '../sdk/support.js';
import { callIn, createSpace, isOpen } from './support.js';

const ports = { red: await freePort(), blue: await freePort() };
const logs = await scratchFolder();
afterAll(logs.remove);
const platform = sharedPlatform(
  {
    spacePorts: `red:kqml=${ports.red},blue:kqml=${ports.blue},blue:casa=${await freePort()}`,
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
