import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { TaskPushNotificationConfig } from '@a2a-js/sdk';
import { generateKey, toJwks } from '@entente/identity';
import { scratchFolder } from '@entente/store/testing';
import { SignJWT } from 'jose';
import { beforeAll, expect, it } from 'vitest';
import { a2aClient, saying } from '../../support/a2a.js';
import { gate } from '../sdk/support.js';
import { doorPlatform, webhookSink } from './support.js';

const settings = { doorAllow: '127.0.0.1/32' };
const key = generateKey();
let keysUrl;

const trust = (names, matches) =>
  writeFile(
    settings.principals,
    JSON.stringify({
      issuers: names.map((name) => ({ name, issuer: name, audience: 'entente', jwks: keysUrl })),
      principals: matches.map((match) => ({ match })),
    }),
  );

beforeAll(async () => {
  const server = createServer((_, response) => response.end(toJwks([key.publicKey])));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  keysUrl = `http://127.0.0.1:${server.address().port}`;
  const scratch = await scratchFolder();
  settings.principals = join(scratch.location.folder, 'principals.json');
  await trust(['staff', 'guests'], ['staff:*', 'guests:*']);
  return () => (server.close().closeAllConnections(), scratch.remove());
});
const platform = doorPlatform(settings, true);

it("ends a webhook with its caller's standing, and not with the token", async () => {
  const [done, sink, { naming }] = [gate(), await webhookSink(), await platform.admin()];
  const url = await platform.serve('slow', () => done.opened);
  const clients = {};
  // The one that stays is last, so the others' posts would come before its own.
  for (const principal of ['staff:revoked', 'staff:unlisted', 'guests:any', 'staff:stays']) {
    const [iss, sub] = principal.split(':');
    const token = await new SignJWT({ iss, sub, aud: 'entente-door' })
      .setProtectedHeader({ alg: 'EdDSA', kid: key.id })
      // It is taken for a minute more, in case the clocks differ.
      .setExpirationTime('54s ago')
      .sign(key.privateKey);
    const client = await a2aClient(url, { ca: platform.deployment.ca, key: token });
    const { id } = await client.sendMessage(saying('work', {}, { returnImmediately: true }));
    await client.createTaskPushNotificationConfig(
      TaskPushNotificationConfig.fromJSON({ taskId: id, url: sink.url + sub }),
    );
    clients[sub] = () => client.getTask({ id }).catch(({ message }) => message);
  }

  await naming.revokeName({ principal: 'staff:revoked' });
  await trust(['staff'], ['staff:revoked', 'staff:stays']);
  await expect.poll(clients.stays, { timeout: 15_000 }).toMatch(/expired/);
  done.open('finished');

  await expect.poll(() => sink.lines).toContain('COMPLETED');
  const told = sink.posts.filter((_, at) => sink.lines[at] !== 'WORKING');
  expect(told.map(({ path }) => path)).toEqual(['/stays', '/stays']);
}, 60_000);
