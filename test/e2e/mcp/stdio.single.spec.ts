// The tools, as `entente mcp` serves them.
import { kqml, parts, RejectMessage } from '@entente/agent';
import { describe, expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import { Deployment } from '../../support/deployment.js';
import { entente } from '../../support/programs.js';
import { TripsClient } from '../../support/trips-client.js';
import { aborted, gate, numbers } from '../sdk/support.js';
import { createSpace } from '../spaces/support.js';
import { tasksPlatform } from '../tasks/support.js';
import { administer, answerNext, BUILT_IN, GENERATIONS } from './support.js';
import { namesOf, overStdio, textOf, withQuote } from './support.js';

const platform = tasksPlatform();
const start = (...rest) => overStdio(platform.deployment, ...rest);

it.each(GENERATIONS)('serves the client %s', async (generation) => {
  const nth = GENERATIONS.indexOf(generation);
  const { call, announced, errors, client } = await start([], generation);
  const courier = withQuote(await platform.agent(`courier${nth}`));
  courier.on(
    'request',
    async ({ text }, { progress }) => (await progress('packing'), `sent ${text}`),
  );
  await courier.start();
  const scale = await TripsClient.register(platform.deployment.kqmlPort(), `scale${nth}`);
  const progress = [];

  await expect.poll(announced).toContain(`courier${nth}__quote`);
  const quoted = await call(`courier${nth}__quote`, { grams: 21 });
  const refused = await call(`courier${nth}__quote`, { grams: -1 });
  const weighing = call('ask_agent', {
    receiver: `scale${nth}`,
    content: '(weigh apple)',
    format: 'kqml',
  });
  const request = await answerNext(scale, '(grams 250)');
  const onprogress = ({ message }) => progress.push(message);
  const sent = await call('ask_agent', { receiver: courier.name, content: 'it' }, { onprogress });

  expect(quoted.structuredContent).toMatchObject({ state: 'completed', result: { cents: 42 } });
  expect(refused.isError).toBe(true);
  expect(textOf(refused)).toMatch(/rejected.*\n.*grams/);
  expect(request).toContain(':content (weigh apple)');
  expect(textOf(await weighing)).toBe('(grams 250)');
  expect(textOf(sent)).toBe('sent it');
  await expect(call('no__such')).rejects.toMatchObject({ code: -32602 });
  expect(client.getNegotiatedProtocolVersion?.() ?? '2025-11-25').toBe(
    nth === 0 ? '2026-07-28' : '2025-11-25',
  );
  expect(errors).toEqual([]);
});

it('keeps text as text for a legacy agent, and says when a reply is a denial', async () => {
  const { call } = await start();
  const oracle = await TripsClient.register(platform.deployment.kqmlPort(), 'oracle');

  const asking = call('ask_agent', { receiver: 'oracle', content: '(exit) :receiver facilitator' });
  const request = await answerNext(oracle, '(raining)', 'untell');
  const twoExpressions = await call('ask_agent', {
    receiver: 'oracle',
    content: '(a) :b c',
    format: 'kqml',
  });

  expect(request).toContain(':content "(exit) :receiver facilitator"');
  expect(textOf(await asking)).toMatch(/"untell".*\n\(raining\)/);
  expect(twoExpressions.isError).toBe(true);
  expect(textOf(twoExpressions)).toContain('not one KQML expression');
  const rounded = await call('ask_agent', { receiver: 'oracle', content: { id: 2 ** 63 } });
  expect(textOf(rounded)).toContain('"id" is too long to be exact');
  expect(await oracle.unread()).toEqual([]);
});

it('follows, answers and cancels tasks, and gives the cause of a refusal', async () => {
  const { call } = await start(['--as', 'client']);
  const [chosen, stopped] = [gate(), gate()];
  await platform.server('tailor', async ({ text }, { askBack, progress, signal }) => {
    if (text === 'hat') throw new RejectMessage('no hats');
    await progress('measuring');
    if (text === 'tent') return aborted(signal).catch(stopped.open);
    await chosen.opened;
    return `a ${(await askBack('Which colour?')).text} ${text}`;
  });
  const ask = (content, options) => call('ask_agent', { receiver: 'tailor', content, ...options });

  const { task_id } = (await ask('coat', { wait_seconds: 0 })).structuredContent;
  await expect
    .poll(async () => textOf(await call('get_task', { task_id, wait_seconds: 0.01 })))
    .toMatch(/still working.*get_task.*\nmeasuring/);
  chosen.open();
  const { state, text, question } = (await call('get_task', { task_id: Number(task_id) }))
    .structuredContent;
  const answer = { task_id, question, content: 'red', idempotency_key: 'once' };

  expect([state, text]).toEqual(['input-required', 'Which colour?']);
  expect(textOf(await call('answer_task', answer))).toBe('a red coat');
  expect(textOf(await call('answer_task', answer))).toBe('a red coat');

  const hat = await ask('hat');
  expect(hat.isError).toBe(true);
  expect(textOf(hat)).toContain('no hats');
  expect(textOf(await ask('hat', { receiver: 'nobody' }))).toMatch(/rejected.*\nnot delivered/);
  expect(textOf(await ask('hat', { reciever: 'x' }))).toContain('reciever');

  // The host gives up on the call, and finds the task again.
  const giveUp = new AbortController();
  const progress = [];
  const onprogress = ({ message }) => progress.push(message) === 2 && giveUp.abort();
  const waiting = call(
    'ask_agent',
    { receiver: 'tailor', content: 'tent' },
    { onprogress, signal: giveUp.signal },
  );
  await expect(waiting).rejects.toThrow();
  const { tasks } = (await call('list_tasks', { open_only: true })).structuredContent;
  expect(tasks).toMatchObject([{ receiver: 'tailor', state: 'working' }]);
  expect(progress).toEqual([`Waiting for the task ${tasks[0].task_id}`, 'measuring']);
  const cancelled = await call('cancel_task', { task_id: tasks[0].task_id });
  expect(cancelled).toMatchObject({ isError: false, structuredContent: { state: 'cancelled' } });
  await stopped.opened;
});

it('gives files as their own kinds of content, and a long reply in pages', async () => {
  const { call } = await start();
  const bytes = Buffer.from([0x89, 0x50, 0xff]);
  const long = numbers(12_000).join(' ');
  const replies = {
    long,
    kqml: kqml`(a ${'b c'})`,
    ticket: parts([{ text: 'Enjoy' }, { data: { seat: 7 } }, { bytes, filename: 't.pdf' }]),
    files: parts([
      { text: 'Here' },
      { bytes, mediaType: 'image/png' },
      { bytes, mediaType: 'audio/wav' },
      { bytes, mediaType: 'application/pdf', filename: 'a b.pdf' },
      { bytes: Buffer.from('a,b'), mediaType: 'text/csv' },
      { url: 'https://example.invalid/a', filename: 'a' },
    ]),
  };
  await platform.server('archive', ({ text }) => replies[text]);
  const ask = (content) => call('ask_agent', { receiver: 'archive', content });

  const pages = [await ask('long')];
  for (let last; (last = pages.at(-1).structuredContent).next_offset;)
    pages.push(await call('get_task', { task_id: last.task_id, offset: last.next_offset }));

  expect(pages.map(({ content }) => content[0].text).join('')).toBe(long);
  expect(pages[0].content[1].text).toMatch(/was cut.*get_task.*offset 20000/);
  expect(textOf(await ask('kqml'))).toBe('(a "b c")');
  expect((await ask('ticket')).structuredContent).toMatchObject({
    result: { seat: 7 },
    text: 'Enjoy',
  });
  const data = bytes.toString('base64');
  expect((await ask('files')).content).toMatchObject([
    { type: 'text', text: 'Here' },
    { type: 'image', mimeType: 'image/png', data },
    { type: 'audio', mimeType: 'audio/wav', data },
    { type: 'resource', resource: { uri: expect.stringMatching(/a%20b.pdf$/), blob: data } },
    { type: 'resource', resource: { mimeType: 'text/csv', text: 'a,b' } },
    { type: 'resource_link', uri: 'https://example.invalid/a', name: 'a' },
  ]);
});

describe('in a space of its own', () => {
  async function inSpace(space, descriptions, generation) {
    await createSpace(platform.deployment, space);
    const { directory } = await administer(platform.deployment, space);
    await Promise.all(
      descriptions.map((description) => directory.registerDescription({ description })),
    );
    return start(['--space', space], generation);
  }

  it('bounds the list and a search, and still reaches every skill', async () => {
    const skills = numbers(4).map((number) => ({ name: `s${number}`, description: 'Sorts mail' }));
    const sorters = numbers(30).map((number) => ({ name: `sorter-${number}`, skills }));
    const { tools, call } = await inSpace('many', sorters);
    await withQuote(await platform.agent('zeta', { space: 'many' })).start();
    const search = async (given) => (await call('search_agents', given)).structuredContent;

    const first = await search();
    const second = await search({ offset: first.next_offset });

    expect(tools).toHaveLength(BUILT_IN + 100);
    expect(new Set(namesOf([...first.agents, ...second.agents])).size).toBe(first.total);
    expect(first.total).toBeGreaterThan(30);
    expect((await search({ query: 'who can price the parcels or mail?' })).agents[0]).toMatchObject(
      {
        name: 'zeta',
        skills: [{ name: 'quote', tool: 'zeta__quote' }],
      },
    );
    const described = JSON.parse(textOf(await call('describe_agent', { name: 'ZETA' })));
    expect(described.skills[0].input_schema.required).toEqual(['grams']);
    const quoted = await call('ask_agent', {
      receiver: 'zeta',
      skill: 'quote',
      content: { grams: 1 },
    });
    expect(quoted.structuredContent.result).toEqual({ cents: 2 });
  });

  it("lets no agent's schemas spoil the list, and wraps input that is no object", async () => {
    const schema = JSON.stringify({
      type: 'object',
      required: 5,
      properties: { a: true, b: { $ref: '#/no' } },
    });
    const careless = {
      name: 'careless',
      skills: [{ name: 'x', inputSchema: schema, outputSchema: schema }],
    };
    const { call, announced } = await inSpace('odd', [careless], '1.32');
    const agent = await platform.agent('Büro/1', { space: 'odd' });
    const skill = {
      name: 'add',
      description: 'Adds',
      input: z.array(z.number()),
      output: z.number(),
    };
    await agent.skill(skill, ({ content }) => content[0] + content[1]).start();

    await expect.poll(announced).toHaveLength(BUILT_IN + 2);
    const added = await call(
      announced().find((name) => name.includes('__add')),
      { content: [1, 2] },
    );

    expect(added.structuredContent.result).toBe(3);
  });
});

it('starts while the platform is down, and works once it is up', async () => {
  const deployment = await Deployment.create();
  onTestFinished(() => deployment.remove());
  await deployment.start();
  const courier = await platform.agent('courier', { ...deployment.access, onError() {} });
  await withQuote(courier).start();
  await deployment.crash();

  const { tools, call, announced } = await overStdio(deployment, [], '2.6');
  const failed = await call('courier__quote', { grams: 1 });
  await deployment.start();

  expect(tools).toHaveLength(BUILT_IN);
  expect(failed.isError).toBe(true);
  expect(textOf(failed)).toContain(deployment.server);
  await expect.poll(announced).toContain('courier__quote');
  expect(textOf(await call('courier__quote', { grams: 1 }))).toBe('{"cents":2}');
});

it('writes nothing but messages, refuses a number that it would round, and ends with its input', async () => {
  const { child, output, ended } = entente(['mcp'], platform.deployment.env);
  const params = {
    protocolVersion: '2025-11-25',
    capabilities: {},
    clientInfo: { name: 'a', version: '1' },
  };
  const lines = [
    { id: 1, method: 'initialize', params },
    { method: 'notifications/initialized' },
    { id: 2, method: 'tools/list' },
  ].map((message) => JSON.stringify({ jsonrpc: '2.0', ...message }));
  child.stdin.write(`not JSON\r\n${lines.join('\r\n')}\r\n`);
  await expect.poll(() => output.stdout).toContain('inputSchema');
  child.stdin.write('{"jsonrpc":"2.0","id":3,"method":"tools/call","params":{"name":"ask_agent",');
  child.stdin.write('"arguments":{"receiver":"any","content":{"sum":0.1234567890123456789}}}}\n');
  await expect.poll(() => output.stdout).toMatch(/sum.{3}is too long to be exact/);
  child.stdin.end();

  const { status, stdout } = await ended;

  expect(status).toBe(0);
  expect(
    stdout
      .trimEnd()
      .split('\n')
      .map((line) => JSON.parse(line).id),
  ).toEqual([1, 2, 3]);
});
