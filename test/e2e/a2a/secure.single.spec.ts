import { TaskPushNotificationConfig, verifyAgentCardSignature } from '@a2a-js/sdk';
import { expect, it } from 'vitest';
import { a2aClient, fetchAs, linesOf, outcomeOf, saying } from '../../support/a2a.js';
import { doorPlatform, painter, webhookSink } from './support.js';

const platform = doorPlatform({ doorAllow: '127.0.0.1/32' }, true);

it("shows anyone the card, and lets in only a key of the agent's space", async () => {
  const { ca } = platform.deployment;
  const url = await platform.serve('desk', () => 'hello');
  await (await platform.admin()).spaces.createSpace({ name: 'other' });
  const { key: foreign } = await platform.cli('keys', 'create', 'eve', '--space', 'other');
  const get = (path, key?) => fetchAs({ ca, key })(url + path);

  const card = await (await get('.well-known/agent-card.json')).json();
  const { keys } = await (await get('.well-known/jwks.json')).json();

  await verifyAgentCardSignature(() => keys[0])(card);
  expect(keys[0]).not.toHaveProperty('d');
  expect(card.securitySchemes.key).toMatchObject({
    type: 'http',
    httpAuthSecurityScheme: { scheme: 'bearer' },
  });
  const refusals = [await get('tasks'), await get('tasks', 'a-guess'), await get('tasks', foreign)];
  expect(refusals.map(({ status }) => status)).toEqual([401, 401, 403]);
  expect(refusals[0].headers.get('www-authenticate')).toBe('Bearer');
});

it('ends the streams and webhooks of a key that is revoked', async () => {
  const [url, sink] = [await platform.serve('studio', painter), await webhookSink()];
  const [stolen, kept] = [await platform.caller('ada'), await platform.caller('ada')];
  const [thief, ada] = [await a2aClient(url, stolen), await a2aClient(url, kept)];
  const { id } = await ada.sendMessage(saying('door'));
  const stream = thief.resubscribeTask({ id });
  await stream.next();
  const ending = linesOf(stream).catch(() => 'broken');
  for (const [client, path] of [
    [thief, 'thief'],
    [ada, 'ada'],
  ])
    await client.createTaskPushNotificationConfig(
      TaskPushNotificationConfig.fromJSON({ taskId: id, url: sink.url + path }),
    );

  await (await platform.admin()).naming.revokeApiKey({ id: stolen.id });

  expect(await ending).toBe('broken');
  expect(outcomeOf(await ada.sendMessage(saying('red', { taskId: id })))).toBe(
    'COMPLETED red door',
  );
  await expect.poll(() => sink.lines).toContain('COMPLETED');
  expect(sink.posts.map(({ path }) => path)).toEqual(['/ada', '/ada', '/ada']);
});

it('does not pass an exposure to a later holder of the name', async () => {
  const url = await platform.serve('till', () => 'first', { onError: () => {} });
  const client = await platform.client(url, 'bob');
  expect(outcomeOf(await client.sendMessage(saying('who')))).toBe('COMPLETED first');
  const { naming, door } = await platform.admin();

  await naming.revokeName({ name: 'till' });
  await (await platform.agent('till')).on('request', () => 'second').start();

  await expect(client.sendMessage(saying('who'))).rejects.toThrow('is exposed here');
  expect((await door.listExposures({ names: ['nobody'] })).exposures).toEqual([]);
  expect((await door.listExposures({})).exposures).toContainEqual(
    expect.objectContaining({ name: 'till', hasLapsed: true }),
  );
  await platform.expose('till');
  expect(outcomeOf(await client.sendMessage(saying('who')))).toBe('COMPLETED second');
});
