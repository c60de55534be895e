import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { openConnection } from '@entente/client';
import { NAMING_SERVICE, TRANSPORT_SERVICE } from '@entente/contracts';
import { expect, it, onTestFinished } from 'vitest';
import { CasaPeer, gatewayUrl } from '../../support/casa-peer.js';
import { headersOf, RawCaller } from '../../support/raw-caller.js';
import { TripsClient } from '../../support/trips-client.js';
import { agentWith, inboxOf, securePlatform } from './support.js';

const platform = securePlatform();

function rawCaller({ settings }) {
  const raw = new RawCaller(settings.grpcPort, platform.deployment.ca);
  onTestFinished(() => raw.close());
  return raw;
}

async function createAgent(name) {
  const { namings, credentials } = platform.deployment;
  const raw = rawCaller(namings[0]);
  const secret = readFileSync(join(credentials, 'secret'), 'utf8').trim();
  return raw.createAgent(await raw.logIn({ platformSecret: { holder: 'admin', secret } }), name);
}

it('takes a proof once, whichever replica it is shown to', async () => {
  const path = `/${TRANSPORT_SERVICE}/ListGroups`;
  const headers = await headersOf(await createAgent('replayer'), path);
  const replicas = platform.deployment.transports.map(rawCaller);

  const outcomes = await Promise.all(
    [...replicas, ...replicas].map((raw) =>
      raw.call(path, {}, headers).then(
        () => 'OK',
        ({ code }) => code,
      ),
    ),
  );

  expect(outcomes.filter((code) => code !== 'UNAUTHENTICATED')).toEqual(['OK']);
});

it("cuts a revoked name's streams on every replica, and its next holder starts with nothing", async () => {
  const { deployment } = platform;
  const party = await createAgent('doomed');
  const cuts = [];
  for (const address of deployment.server.split(',')) {
    const { transport, close } = openConnection(address, {
      tls: { ca: deployment.ca },
      sign: (path) => headersOf(party, path),
    });
    onTestFinished(close);
    const silence = (async function* () {
      yield await new Promise(() => {});
    })();
    for (const stream of [
      transport.receiveMessages({ agent: 'doomed', inbox: `on ${address}`, create: {} }),
      transport.sendBatches(silence),
    ]) {
      await stream.next();
      cuts.push(stream.next().catch(({ code }) => code));
    }
  }
  const sender = await agentWith(await platform.invite('bystander'));
  await sender.send({ receiver: 'doomed', content: 'for the first' });

  await (await platform.admin()).revokeName({ name: 'doomed' });

  for (const cut of cuts) expect(await cut).toBe('UNAUTHENTICATED');
  const mail = await inboxOf(
    await agentWith({ ...(await platform.invite('doom')), name: 'doomed' }),
  );
  await sender.send({ receiver: 'doomed', content: 'for the second' });
  await expect.poll(() => mail.map(({ text }) => text)).toEqual(['for the second']);
});

it('rotates its keys under traffic, with no failed call', async () => {
  const naming = await platform.admin();
  const echo = await agentWith({ ...(await platform.invite('echo')), name: 'echo' });
  await echo.on('request', ({ text }) => text).start();
  const jwks = async () =>
    JSON.parse(
      (await platform.deployment.get(platform.deployment.namings[0], '/.well-known/jwks.json'))
        .text,
    ).keys.map(({ kid }) => kid);

  for (let round = 0; round < 3; round++) {
    const published = await jwks();
    const { keyId } = await naming.rotateKeys({});
    const party = await createAgent(`rotated-${round}`);

    expect(published).toContain(keyId);
    for (const replica of platform.deployment.transports)
      await rawCaller(replica).callAs(party, TRANSPORT_SERVICE, 'ListGroups');
    expect((await echo.ask({ receiver: 'echo', content: 'old key' })).text).toBe('old key');
  }
});

it('marks legacy agents as asserted, and lets them neither take nor send as a verifiable name', async () => {
  const { deployment } = platform;
  const mail = await inboxOf(await agentWith({ ...(await platform.invite('bank')), name: 'bank' }));
  const module = await TripsClient.register(deployment.kqmlPort(), 'bank');
  module.send('(register :name teller)');

  module.send(
    '(tell :sender |BANK| :receiver bank :content "forged")',
    '(tell :receiver bank :content "honest")',
  );

  expect(await module.next()).toMatch(/^\(error .*may not send as/);
  const seen = () =>
    mail.map(({ text, origin }) => [text, origin.agent, origin.trust, origin.dialect]);
  await expect.poll(seen).toEqual([['honest', 'teller', 'asserted', 'trips']]);
  const casa = await CasaPeer.start('bank');
  casa.send('tell', gatewayUrl(deployment.casaPort(), 'bank'), { content: 'namesake' });
  await expect
    .poll(() => seen()[1])
    .toEqual(['namesake', expect.stringMatching(/^bank-/), 'asserted', 'casa']);
});

it('audits each refusal once, whether the guard or the naming service makes it', async () => {
  const raw = rawCaller(platform.deployment.namings[0]);
  const party = await createAgent('audited');
  const call = (rpc, request) => raw.callAs(party, NAMING_SERVICE, rpc, request).catch(() => {});

  await call('Delegate', { to: 'audited', parent: 'no delegation' });
  await call('RotateKeys', {});

  const refusals = () =>
    platform.deployment
      .logs()
      .filter(({ audit, name, callerName }) => audit && (callerName ?? name) === 'audited')
      .filter(({ msg }) => /refused/.test(msg))
      .map(({ action, method }) => action ?? method);
  await expect.poll(refusals).toEqual(['delegate', 'RotateKeys']);
});

it('answers nothing without TLS', async () => {
  const { transport, close } = openConnection(platform.deployment.server);
  onTestFinished(close);
  await expect(transport.listGroups({})).rejects.toMatchObject({ code: 'UNAVAILABLE' });
  for (const { settings } of platform.deployment.replicas)
    await expect(fetch(`http://127.0.0.1:${settings.httpPort}/metrics`)).rejects.toThrow();
});
