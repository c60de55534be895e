import {
  ListTasksRequest,
  Part,
  TaskPushNotificationConfig,
  verifyAgentCardSignature,
} from '@a2a-js/sdk';
import { parts, reply } from '@entente/agent';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { a2aClient, fetchAs, lineOf, linesOf, outcomeOf, saying } from '../../support/a2a.js';
import { TripsClient } from '../../support/trips-client.js';
import { aborted, gate } from '../sdk/support.js';
import { createSpace, isOpen } from '../spaces/support.js';
import { doorPlatform, painter, webhookSink } from './support.js';

const platform = doorPlatform({ spaceIdleTime: '1s' }, false);
const AT_ONCE = { returnImmediately: true };
const QUESTION = 'INPUT_REQUIRED Which colour?';

/** A handler that is slow to begin is shown as working first. */
const withoutStart = (lines) => lines.filter((line) => line !== 'WORKING');

describe.each([
  ['JSONRPC', 'rpc'],
  ['HTTP+JSON', 'rest'],
])('by %s', (binding, tag) => {
  const open = async (name, handler, options?) =>
    a2aClient(await platform.serve(`${name}-${tag}`, handler, options), {}, binding);

  it('carries all parts and the id in, and parts, files or a bare message out', async () => {
    const client = await open('mirror', (message) =>
      message.text === 'hello'
        ? reply({ content: `hi ${message.messageId}`, bare: true })
        : parts(message.parts),
    );
    const sent = [
      { text: 'A "label" (x)' },
      { data: { grams: 5 } },
      { raw: 'AAEC', filename: 'a.bin', mediaType: 'application/octet-stream' },
      { url: 'http://127.0.0.1:1/never-fetched' },
    ];
    const hello = saying('hello', { messageId: 'm7' });

    const task = await client.sendMessage(saying(sent));

    expect(task.artifacts[0].parts.map(Part.toJSON)).toEqual(sent);
    expect(await client.getTask({ id: task.id })).toEqual(task);
    const bare = await client.sendMessage(hello);
    expect(outcomeOf(bare)).toBe('message hi m7');
    expect(await client.sendMessage(hello)).toEqual(bare);
  });

  it('streams to a question, and to the end for one who subscribes again', async () => {
    const client = await open('painter', painter);
    const stream = client.sendMessageStream(saying('door'));
    const { id, contextId } = (await stream.next()).value.payload.value;

    expect(withoutStart(await linesOf(stream))).toEqual(['WORKING measuring', QUESTION]);
    const watching = client.resubscribeTask({ id });
    expect(lineOf((await watching.next()).value)).toBe(`task ${QUESTION}`);
    await expect(
      client.sendMessage(saying('red', { taskId: id, contextId: 'other' })),
    ).rejects.toThrow('not in the context');
    const answer = saying('red', { taskId: id });
    const done = await client.sendMessage(answer);

    expect([outcomeOf(done), done.contextId]).toEqual(['COMPLETED red door', contextId]);
    expect(done.history.map((one) => one.parts[0].content.value)).toEqual([
      'door',
      'Which colour?',
      'red',
    ]);
    expect((await client.getTask({ id, historyLength: 1 })).history).toEqual(
      done.history.slice(-1),
    );
    expect(await linesOf(watching)).toEqual(['WORKING', 'artifact red door', 'COMPLETED']);
    expect(await client.sendMessage(answer)).toEqual(done);
    for (const late of [
      () => client.sendMessage(saying('blue', { taskId: id })),
      () => client.resubscribeTask({ id }).next(),
    ])
      await expect(late()).rejects.toMatchObject({ name: 'UnsupportedOperationError' });
    await expect(client.cancelTask({ id })).rejects.toMatchObject({
      name: 'TaskNotCancelableError',
    });
  });

  it('cancels a task, and tells its handler', async () => {
    const begun = gate();
    const client = await open('slow', (_, { signal }) => (begun.open(signal), aborted(signal)));
    const { id } = await client.sendMessage(saying('go', {}, AT_ONCE));
    const signal = await begun.opened;

    expect(outcomeOf(await client.cancelTask({ id }))).toMatch(/^CANCELED/);
    await expect.poll(() => signal.aborted).toBe(true);
  });

  it('lists by context and state, a page at a time, with the latest change first', async () => {
    const lister = await platform.agent(`lister-${tag}`);
    lister.job('request', async (_, job) => (await job.askBack('ask', 'Which colour?')).text);
    await lister.start();
    const client = await a2aClient(await platform.expose(lister.name), {}, binding);
    const ids = [];
    for (const contextId of ['a', 'a', 'a', 'b'])
      ids.push((await client.sendMessage(saying('x', { contextId }))).id);
    await client.sendMessage(saying('red', { taskId: ids[0] }));
    const list = (request) => client.listTasks(ListTasksRequest.fromJSON(request));

    const first = await list({ contextId: 'a', pageSize: 2 });
    const second = await list({ contextId: 'a', pageSize: 2, pageToken: first.nextPageToken });

    expect([...first.tasks, ...second.tasks].map(({ id }) => id)).toEqual([ids[0], ids[2], ids[1]]);
    expect([first.totalSize, second.nextPageToken]).toEqual([3, '']);
    expect(first.tasks.map(outcomeOf)).toEqual(['COMPLETED', QUESTION]);
    const done = await list({ status: 'TASK_STATE_COMPLETED', includeArtifacts: true });
    expect(done.tasks.map(outcomeOf)).toEqual(['COMPLETED red']);
    const elsewhere = await open('other', painter);
    await expect(elsewhere.getTask({ id: ids[0] })).rejects.toMatchObject({
      name: 'TaskNotFoundError',
    });
  });

  it("keeps an exception's text from the caller", async () => {
    const reported = [];
    const client = await open(
      'broken',
      () => Promise.reject(new Error('the password is hunter2')),
      { onError: (error) => reported.push(error.message) },
    );

    const outcome = outcomeOf(await client.sendMessage(saying('go')));

    expect(outcome).toMatch(/^FAILED an unexpected error.* reference \S+$/);
    expect(reported).toEqual([expect.stringMatching(`${outcome.split(' ').at(-1)}.*hunter2`)]);
  });

  it('keeps, shows and deletes webhooks', async () => {
    const [client, sink] = [await open('hooked', painter), await webhookSink()];
    const { id: taskId } = await client.sendMessage(saying('wall'));
    const create = (config) =>
      client.createTaskPushNotificationConfig(
        TaskPushNotificationConfig.fromJSON({ taskId, ...config }),
      );
    const kept = await create({
      url: `${sink.url}kept`,
      authentication: { scheme: 'Bearer', credentials: 's3' },
    });
    await create({ id: 'gone', url: `${sink.url}gone` });

    await client.deleteTaskPushNotificationConfig({ taskId, id: 'gone' });
    await client.sendMessage(saying('red', { taskId }));

    expect((await client.listTaskPushNotificationConfig({ taskId })).configs).toEqual([kept]);
    expect(await client.getTaskPushNotificationConfig({ taskId, id: kept.id })).toEqual(kept);
    await expect.poll(() => sink.lines).toEqual(['WORKING', 'artifact red wall', 'COMPLETED']);
    expect(
      new Set(sink.posts.map(({ path, headers }) => `${path} ${headers.authorization}`)),
    ).toEqual(new Set(['/kept Bearer s3']));
  });
});

it('takes a new message under an old id for what it is', async () => {
  const client = await a2aClient(await platform.serve('echo', ({ text }) => text));

  for (const text of ['one', 'two'])
    expect(outcomeOf(await client.sendMessage(saying(text, { messageId: '1' })))).toBe(
      `COMPLETED ${text}`,
    );
});

it('serves callers of 0.3, with their own form of card, stream and webhook', async () => {
  const [url, sink] = [await platform.serve('elder', painter), await webhookSink()];
  const card = await (await fetch(`${url}.well-known/agent-card.json`)).json();
  const call = (method, text, taskId?, configuration?) => {
    const message = {
      kind: 'message',
      messageId: text,
      role: 'user',
      taskId,
      parts: [{ kind: 'text', text }],
    };
    const body = JSON.stringify({
      jsonrpc: '2.0',
      id: 1,
      method,
      params: { message, configuration },
    });
    return fetch(card.url, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body,
    });
  };

  const events = (
    await (
      await call('message/stream', 'fence', undefined, {
        pushNotificationConfig: { url: sink.url },
      })
    ).text()
  )
    .match(/(?<=^data: ).*/gm)
    .map((line) => JSON.parse(line).result);
  const { result } = await (await call('message/send', 'green', events[0].id)).json();

  expect(card).toMatchObject({ protocolVersion: '0.3.0', preferredTransport: 'JSONRPC' });
  expect(events.at(-1)).toMatchObject({
    kind: 'status-update',
    status: { state: 'input-required' },
  });
  const done = {
    kind: 'task',
    status: { state: 'completed' },
    artifacts: [{ parts: [{ kind: 'text', text: 'green fence' }] }],
  };
  expect(result).toMatchObject(done);
  await expect.poll(() => sink.posts.at(-1)?.body).toMatchObject(done);
  expect((await (await fetch(`${url}v1/tasks/${result.id}`)).json()).status.state).toBe(
    'TASK_STATE_COMPLETED',
  );
});

it('signs a card that is made from the directory, and calls its skills', async () => {
  const courier = await platform.agent('Café courier/1');
  const input = z.object({ grams: z.number() });
  await courier
    .skill({ name: 'quote', description: 'Prices a parcel', input }, ({ content }) => ({
      price: 2 * content.grams,
    }))
    .start();
  const url = await platform.expose(courier.name);
  const get = (headers?) => fetchAs()(`${url}.well-known/agent-card.json`, { headers });
  const verify = verifyAgentCardSignature(async (kid, jku) =>
    (await (await fetch(jku)).json()).keys.find((key) => key.kid === kid),
  );

  for (const headers of [{}, { 'a2a-version': '1.0' }]) {
    const answer = await get(headers);
    const card = await answer.json();
    await verify(card);
    expect(card.skills).toMatchObject([{ id: 'quote', description: 'Prices a parcel' }]);
    expect(card.capabilities.extensions[0].params.quote.input.required).toEqual(['grams']);
    expect((await get({ ...headers, 'if-none-match': answer.headers.get('etag') })).status).toBe(
      304,
    );
  }
  expect(await (await fetch(`${url}1.0/.well-known/agent-card.json`)).json()).toEqual(
    await (await get({ 'a2a-version': '1.0' })).json(),
  );
  // Each signing gives other bytes.
  expect(await (await get()).text()).toBe(await (await get()).text());
  const client = await a2aClient(url);
  const quote = async (data) =>
    outcomeOf(await client.sendMessage(saying([{ data }], { metadata: { skill: 'quote' } })));
  expect(await quote({ grams: 4 })).toBe('COMPLETED {"price":8}');
  expect(await quote({ grams: 'x' })).toMatch(/^REJECTED .*grams/);
});

it('sends a TRIPS module what callers say only if it is exposed raw', async () => {
  const module = await TripsClient.register(platform.deployment.kqmlPort(), 'parser');
  const client = await a2aClient(await platform.expose('parser'));
  const kqml = [{ text: '(parse "a b")', mediaType: 'text/x-kqml' }];

  expect(outcomeOf(await client.sendMessage(saying(kqml)))).toMatch(/^REJECTED/);
  expect(await module.unread()).toEqual([]);
  await platform.expose('parser', { isRaw: true });
  const parsing = client.sendMessage(saying(kqml));
  const request = await module.next();
  const [, label] = /:reply-with (\S+?)[ )]/.exec(request);
  module.send(`(reply :receiver anon-door :in-reply-to ${label} :content (tree a b))`);

  expect(request).toContain(':content (parse "a b")');
  expect((await parsing).artifacts[0].parts.map(Part.toJSON)).toEqual([
    { text: '(tree a b)', mediaType: 'text/x-kqml' },
  ]);
});

it.each(['Facilitator', 'platform:tasks', 'anon-1'])('does not expose %s', async (name) => {
  await expect(platform.expose(name)).rejects.toThrow('cannot be exposed');
});

it('sends nothing to a group that has an exposed name', async () => {
  await platform.transport.registerAgent({ name: 'member' });
  await platform.transport.joinGroups({ agent: 'member', groups: ['crew'] });
  const client = await a2aClient(await platform.expose('crew'));

  await expect(client.sendMessage(saying('go'))).rejects.toThrow('is not there now');
  expect(await platform.waiting('member')).toBe(0);
});

it('is held to the rules of the proxy, and to a commitment', async () => {
  const url = await platform.serve('vault', () => 'opened');
  const { proxy, commitments } = await platform.admin();
  const client = await a2aClient(url);
  await client.sendMessage(saying('open'));
  await proxy.protectAgent({ name: 'vault', rules: 'deny:\n  - { dialect: a2a }\n' });

  expect(outcomeOf(await client.sendMessage(saying('open')))).toMatch(
    /^(REJECTED|FAILED) .*denied/,
  );
  await expect
    .poll(async () => (await commitments.getDebtorRecord({ debtor: 'vault' })).kept)
    .toBeGreaterThan(0);
});

it('lets a space sleep with an exposure and a waiting webhook, and wakes it for a call', async () => {
  const [{ deployment }, sink] = [platform, await webhookSink()];
  await createSpace(deployment, 'night');
  const owl = await platform.agent('owl', { space: 'night' });
  await owl.start();
  await owl.close();
  const client = await a2aClient(await platform.expose('owl', { space: 'night' }));
  const { id } = await client.sendMessage(
    saying('hoot', {}, { ...AT_ONCE, taskPushNotificationConfig: { url: sink.url } }),
  );
  await expect.poll(() => isOpen(deployment, 'night'), { interval: 200 }).toBe(false);

  expect(outcomeOf(await client.getTask({ id }))).toBe('SUBMITTED');
  await (await platform.agent('owl', { space: 'night' })).on('request', () => 'who').start();

  await expect
    .poll(() => withoutStart(sink.lines))
    .toEqual(['task SUBMITTED', 'artifact who', 'COMPLETED']);
});

it("shows a job's caller, one by one, the questions of the agents that it asks", async () => {
  const dyer = await platform.agent('dyer', { concurrency: 2 });
  await dyer.on('request', async ({ text }, { askBack }) => (await askBack(text)).text).start();
  const outfitter = await platform.agent('outfitter');
  outfitter.job('request', async (_, job) => {
    const ask = async (name) => (await job.ask(name, { receiver: 'dyer', content: name })).text;
    return (await Promise.all(['coat', 'hat'].map(ask))).join();
  });
  await outfitter.start();
  const client = await a2aClient(await platform.expose('outfitter'));
  const { id } = await client.sendMessage(saying('dress me'));
  await expect.poll(async () => (await outfitter.tasks.get(id)).openSteps).toHaveLength(4);
  const answer = ({ status }) =>
    client.sendMessage(saying(`red ${status.message.parts[0].content.value}`, { taskId: id }));

  const done = await answer(await answer(await client.getTask({ id })));

  expect(outcomeOf(done)).toBe('COMPLETED red coat,red hat');
});
