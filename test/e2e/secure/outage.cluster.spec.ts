import { writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { TripsClient } from '../../support/trips-client.js';
import { agentWith, newPath, securePlatform } from './support.js';

const platform = securePlatform();

it('refuses a service that has the wrong secret', async () => {
  const [gateway] = platform.deployment.gateways;
  const secretFile = await newPath('secret');
  writeFileSync(secretFile, 'x'.repeat(43));
  await gateway.end('SIGKILL');

  await expect(gateway.start({ secretFile })).rejects.toThrow(
    /exited with 1: [^]*entente: .*secret/,
  );

  await gateway.start();
});

it('keeps mail flowing and the revoked out while naming is down, even across a restart of the transport', async () => {
  const { deployment } = platform;
  const options = {};
  for (const name of ['ada', 'bob', 'eve']) {
    options[name] = { ...(await platform.invite(name)), name, credentials: await newPath() };
    await (await agentWith(options[name])).close();
  }
  const eve = await agentWith({ ...options.eve, onError() {} });
  await eve.start();
  await (await platform.admin()).revokeName({ name: 'eve' });
  await eve.closed;
  for (const name of ['kim', 'lee']) {
    const naming = await platform.admin();
    const { key: apiKey, apiKey: issued } = await naming.createApiKey({ name, allowsGrpc: true });
    options[name] = { ...platform.reach(), apiKey, name, onError() {} };
    const agent = await agentWith(options[name]);
    await agent.start();
    await (name === 'lee' ? naming.revokeApiKey({ id: issued.id }) : agent.close());
    await agent.closed;
  }
  const module = await TripsClient.register(deployment.kqmlPort(), 'module');

  await Promise.all(
    [...deployment.namings, ...deployment.transports].map((replica) => replica.end('SIGKILL')),
  );
  await Promise.all(deployment.transports.map((replica) => replica.start()));

  await (
    await agentWith(options.bob)
  )
    .on('request', ({ origin }) => `hello ${origin.agent}, ${origin.trust}`)
    .start();
  const ada = await agentWith(options.ada);
  expect((await ada.ask({ receiver: 'bob' })).text).toBe('hello ada, verified');
  await ada.send('(tell :receiver module :content (still-here))');
  expect(await module.next()).toContain('(still-here)');
  await expect(agentWith(options.eve)).rejects.toThrow();
  const kim = await agentWith(options.kim);
  expect((await kim.ask({ receiver: 'bob' })).text).toBe('hello kim, verified');
  await expect(agentWith(options.lee)).rejects.toThrow('has been revoked');
});
