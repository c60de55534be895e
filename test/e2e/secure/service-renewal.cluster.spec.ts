import { expect, it } from 'vitest';
import { CasaPeer, gatewayUrl } from '../../support/casa-peer.js';
import { startPlatform } from '../../support/platform.js';
import { TripsClient } from '../../support/trips-client.js';
import { agentWith, inboxOf } from './support.js';

const LIFETIME_MS = 3000;

it("carries legacy mail with no warning past the expiry of the services' own credentials", async () => {
  const settings = { credentialLifetime: `${LIFETIME_MS}ms` };
  const platform = await startPlatform(settings, undefined, { secure: true });
  const sender = await TripsClient.register(platform.kqmlPort(0), 'sender');
  const listener = await TripsClient.register(platform.kqmlPort(1), 'listener', '(tell . *)');
  const casa = await CasaPeer.start('casa');
  const agent = await agentWith({ ...platform.access, name: 'ann', onError() {} });
  const mail = await inboxOf(agent);

  const startedAt = new Date().toISOString();
  let sent = 0;
  for (const endMs = Date.now() + 2 * LIFETIME_MS; Date.now() < endMs; sent++) {
    sender.send(`(tell :content (number ${sent}))`);
    casa.send('tell', gatewayUrl(platform.casaPort(), 'ann'), { content: `n${sent}` });
    expect(await listener.next()).toContain(`(number ${sent})`);
    await expect.poll(() => mail.length, { interval: 5 }).toBe(sent + 1);
  }

  expect([await sender.unread(), await listener.unread()]).toEqual([[], []]);
  expect((await platform.transport.listDeadLetters({})).deadLetters).toEqual([]);
  expect(platform.logs().filter(({ level, time }) => level !== 'info' && time > startedAt)).toEqual(
    [],
  );
}, 60_000);
