import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect } from '@entente/agent';
import { openConnection } from '@entente/client';
import { scratchDatabase, scratchFolder } from '@entente/store/testing';
import { expect, it, onTestFinished } from 'vitest';
import { parse } from 'yaml';
import { a2aClient, outcomeOf, saying } from '../support/a2a.js';
import { ROOT } from '../support/programs.js';
import { TripsClient } from '../support/trips-client.js';
import { Containers } from './support/containers.mjs';
import { fetchText } from './support/fetch-text.mjs';
import { forwardTo } from './support/forwarding.mjs';

const file = readFileSync(join(ROOT, 'deploy/compose.yaml'), 'utf8');

it("serves clients on the host, with each of the compose file's services run as written", async () => {
  const [database, scratch] = [await scratchDatabase(), await scratchFolder()];
  const containers = new Containers(scratch.location.folder);
  onTestFinished(() =>
    containers.stop().then(() => Promise.all([database.remove(), scratch.remove()])),
  );
  const services = Object.entries(parse(file, { merge: true }).services)
    .filter(([name]) => name !== 'postgres')
    .map(([name, service]) => ({ ...service, name, address: containers.newAddress() }));
  containers.setHosts(Object.fromEntries(services.map(({ name, address }) => [name, [address]])));
  // Free ports stand in for the published ones.
  const published = {};
  for (const { ports, address } of services)
    for (const [, outer, inner] of ports.map((one) => /^127\.0\.0\.1:(\d+):(\d+)$/.exec(one)))
      published[outer] = await forwardTo({ host: address, port: Number(inner) });
  const localised = (text) =>
    text.replace(/(?<=^(?:http:\/\/)?127\.0\.0\.1:)\d+$/, (port) => published[port]);

  for (const { command, address, environment } of services) {
    const variables = Object.entries(environment).map(([name, text]) => [name, localised(text)]);
    containers.start(['entente', ...command], address, {
      ...Object.fromEntries(variables),
      ENTENTE_DATABASE_URL: database.location.url,
    });
  }
  for (const { address, healthcheck } of services) {
    const check = healthcheck.test.slice(1).map((word) => word.replace('127.0.0.1', address));
    await expect
      .poll(() => fetchText(`http://${address}:8080/readyz`), { interval: 200 })
      .toBe('ready\n');
    expect(await containers.start(check, address, {}).ended).toBe(0);
  }

  const shop = await connect({ server: `127.0.0.1:${published[50051]}`, name: 'shop' });
  onTestFinished(() => shop.close());
  await shop.on('request', () => 'sold').start();
  const clerk = await TripsClient.register(published[6200], 'clerk');
  clerk.send('(request :receiver shop :reply-with q :content (buy))');

  expect(await clerk.next()).toContain('"sold"');
  await expect.poll(() => shop.directory.get('clerk')).toMatchObject({ name: 'clerk' });
  await expect.poll(() => shop.commitments.record('shop')).toMatchObject({ kept: 1 });
  const { door, close } = openConnection(`127.0.0.1:${published[50051]}`);
  const { exposure } = await door.exposeAgent({ name: 'shop' }).finally(close);
  expect(outcomeOf(await (await a2aClient(exposure.url)).sendMessage(saying('buy')))).toBe(
    'COMPLETED sold',
  );
  expect(await fetchText(`http://127.0.0.1:${published[8080]}/`)).toMatch(/<title>.*Entente/);
});
