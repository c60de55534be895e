import { once } from 'node:events';
import { request } from 'node:http';
import { SendMessageRequest, TaskPushNotificationConfig } from '@a2a-js/sdk';
import { expect, it } from 'vitest';
import { a2aClient, fetchAs, linesOf, outcomeOf, saying } from '../../support/a2a.js';
import { gate, numbers } from '../sdk/support.js';
import { doorPlatform, painter, webhookSink } from './support.js';

/** The allowed network leaves out the address that test servers listen on. */
const platform = doorPlatform(
  { maxDoorCalls: 8, maxDoorRequestSize: '64KiB', doorAllow: '127.0.0.2/32' },
  false,
);
const HEADERS = { 'content-type': 'application/json', 'a2a-version': '1.0' };
const rpc = (params, method = 'SendMessage') =>
  JSON.stringify({ jsonrpc: '2.0', id: 1, method, params });
const message = (fields) => ({
  message: { ...SendMessageRequest.toJSON(saying('hi')).message, ...fields },
});

it('refuses a bad request with its cause, by either binding, and runs nothing', async () => {
  let runs = 0;
  const url = await platform.serve('strict', () => ++runs);
  const deep = JSON.parse('['.repeat(300) + ']'.repeat(300));
  const post = async (path, body, headers?) => {
    const answer = await fetchAs()(url + path, {
      method: 'POST',
      body,
      headers: { ...HEADERS, ...headers },
    });
    const { error } = await answer.json();
    return `${answer.status} ${error?.code} ${error?.message}`;
  };

  for (const [params, cause] of [
    [{}, 'message is'],
    [message({ messageId: '' }), 'messageId'],
    [message({ role: undefined }), 'role'],
    [message({ parts: [] }), 'no parts'],
    [message({ parts: [{}] }), 'none of text'],
    [message({ parts: [{ file: { name: 'a' } }] }), 'neither bytes nor a URI'],
    [message({ parts: [null] }), 'must be an object'],
    [message({ parts: [{ text: { a: 1 } }] }), 'text must be a string'],
    [message({ parts: [{ raw: 'data:image/png;base64,AAEC' }] }), 'raw must be Base64'],
    [message({ parts: [{ text: 'a', data: {} }] }), 'has text and data'],
    [message({ parts: [{ data: { id: 2 ** 63 } }] }), '"id" is too long to be exact'],
    [message({ metadata: 'quote' }), 'metadata must be an object'],
    [{ ...message({}), configuration: { return_immediately: 'false' } }, 'true or false'],
    [
      message({ parts: [{ text: '(a) :sender (b)', mediaType: 'text/x-kqml' }] }),
      'not one KQML expression',
    ],
    [message({ parts: [{ data: deep }] }), 'nested more than'],
    [message({ contextId: 'c'.repeat(2000) }), 'contextId is longer'],
  ]) {
    expect(await post('', rpc(params))).toMatch(new RegExp(`^200 -32602 .*${cause}`));
    expect(await post('message:send', JSON.stringify(params))).toMatch(
      new RegExp(`^400 400 .*${cause}`),
    );
  }
  for (const number of ['10000000000000001', '0.1234567890123456789'])
    expect(
      await post('', rpc(message({ parts: [{ data: { n: 7 } }] })).replace(':7', `:${number}`)),
    ).toMatch(/^200 -32602 .*"n" is too long to be exact/);
  const good = rpc(message({}));
  expect(await post('', '{"jsonrpc')).toMatch(/^200 -32700/);
  const old = { 'a2a-version': '0.3' };
  const file = { kind: 'file', file: { bytes: 'not Base64!' } };
  expect(await post('', rpc(message({ parts: [file] }), 'message/send'), old)).toMatch(
    /bytes must be Base64/,
  );
  expect(await post('', good, old)).toMatch(/^200 -32601 .*A2A-Version/);
  expect(await post('', '[]')).toMatch(/^200 -32600/);
  expect(await post('', good, { 'a2a-version': '9.9' })).toMatch(/^200 -32009/);
  expect(await post('', good, { 'content-type': 'text/plain' })).toMatch(/^200 -32005/);
  expect(await post('', rpc(message({ parts: [{ text: 'x'.repeat(70_000) }] })))).toMatch(
    /^413 .*--max-door-request-size/,
  );
  expect(await post('', good, { host: 'rebound.test' })).toMatch(/^403 .*--door-origins/);
  expect(await post('', good, { origin: 'http://other.test' })).toMatch(/^403 .*--door-origins/);
  expect(await post('', rpc({ ...message({}), tenant: 'other' }))).toMatch(/^404/);
  for (const elsewhere of ['../nobody/', '../../nowhere/strict/', '../../No!/strict/'])
    expect(await post(elsewhere, good)).toMatch(/^404 .*is exposed here/);
  expect(runs).toBe(0);

  expect(await post('', `\ufeff${good}\r\n`)).toBe('200 undefined undefined');
  expect(await post('../', rpc({ ...message({}), tenant: 'strict' }))).toBe(
    '200 undefined undefined',
  );
  expect(runs).toBe(2);
  expect(platform.deployment.stderr()).not.toMatch(/^[^{\n]/m);
});

it('refuses a webhook outside the allowed networks, before the task starts', async () => {
  const [client, sink] = [
    await a2aClient(await platform.serve('hooked', painter)),
    await webhookSink(),
  ];
  const send = (webhook) =>
    client.sendMessage(saying('x', {}, { taskPushNotificationConfig: webhook }));

  await expect(send({ url: sink.url })).rejects.toThrow('--door-allow');
  await expect(send({ url: 'file:///x' })).rejects.toThrow('http://');
  await expect(send({ url: sink.url, token: 'a\r\nb: c' })).rejects.toThrow('printable ASCII');

  expect((await client.listTasks({ status: 0 })).totalSize).toBe(0);
  const { id: taskId } = await client.sendMessage(saying('x'));
  // The task only waits, so nothing is posted.
  const create = (id) =>
    client.createTaskPushNotificationConfig(
      TaskPushNotificationConfig.fromJSON({ taskId, id, url: sink.url.replace('0.1', '0.2') }),
    );
  for (const n of numbers(10)) await create(`w${n}`);
  await expect(create('one more')).rejects.toThrow('may have 10 webhooks');
});

it("refuses a caller's streams past its share, serves others, and frees those that hang up", async () => {
  const url = await platform.serve('popular', painter, { concurrency: 2 });
  const [greedy, modest] = [
    await platform.client(url, 'greedy'),
    await platform.client(url, 'modest'),
  ];
  const { id } = await greedy.sendMessage(saying('x'));
  const leaving = new AbortController();
  const streams = numbers(4).map(() => greedy.resubscribeTask({ id }, { signal: leaving.signal }));
  for (const stream of streams) await stream.next();

  await expect(greedy.getTask({ id })).rejects.toThrow('--max-door-calls');
  expect(outcomeOf(await modest.sendMessage(saying('y')))).toMatch(/^INPUT_REQUIRED/);

  leaving.abort();
  await expect
    .poll(() => greedy.getTask({ id }).then(outcomeOf, String))
    .toMatch(/^INPUT_REQUIRED/);
});

it('holds a stream back for a caller that does not read, and no other, and loses nothing', async () => {
  const go = gate();
  const url = await platform.serve('chatty', async (_, { progress }) => {
    await go.opened;
    for (const n of numbers(40)) await progress(`${n} `.padEnd(500_000, 'x'));
  });
  const client = await a2aClient(url);
  const { id } = await client.sendMessage(saying('x', {}, { returnImmediately: true }));
  const [stalled] = await once(
    request(`${url}tasks/${id}:subscribe`, { headers: HEADERS }).end(),
    'response',
  );
  const prompt = client.resubscribeTask({ id });
  await prompt.next();

  go.open();

  expect((await linesOf(prompt)).at(-1)).toBe('COMPLETED');
  const text = Buffer.concat(await stalled.toArray()).toString();
  expect(text.match(/(?<="text":")\d+/g).map(Number)).toEqual(numbers(40));
});
