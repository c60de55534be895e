// The service and the transport in this process, on a clock that the test moves.
import { createEnvelope, TASKS_SERVICE, TRANSPORT_SERVICE } from '@entente/contracts';
import { localClient, readSettings } from '@entente/runtime';
import { ManualClock, testContext } from '@entente/runtime/testing';
import { openDatabase } from '@entente/store';
import { scratchStore } from '@entente/store/testing';
import { settings as TASKS_SETTINGS, startTasks } from '@entente/tasks';
import { startTransport, TRANSPORT_SETTINGS } from '@entente/transport';
import { expect, it, onTestFinished } from 'vitest';
import { fromService } from '../../support/services.js';

const DAY_MS = 86_400_000;
const text = (content) => createEnvelope({ content: { text: content, bare: false } });

async function startWorld(flags = {}) {
  const { location, remove } = await scratchStore();
  onTestFinished(remove);
  const clock = new ManualClock();
  const hub = await startTransport(testContext(location), readSettings(TRANSPORT_SETTINGS, {}));
  onTestFinished(() => hub.stop());
  await hub.started;
  let service;
  async function start() {
    const caller = {
      id: 'id-0',
      name: '',
      serial: 0,
      principal: 'tasks',
      trustLevel: 1,
      roles: [],
    };
    const from = { ...fromService('tasks'), caller };
    const transport = localClient(TRANSPORT_SERVICE, hub.handlers, from);
    const settings = readSettings(TASKS_SETTINGS, flags);
    service = await startTasks(testContext(location, clock), settings, transport);
    await service.started;
  }
  await start();
  onTestFinished(() => service.stop());
  const callsAs = (from) => localClient(TASKS_SERVICE, service.handlers, from);

  /** A verified agent. */
  async function holder(name, serial, roles = []) {
    const caller = { id: `id-${serial}`, name, serial, principal: name, trustLevel: 1, roles };
    const transport = localClient(TRANSPORT_SERVICE, hub.handlers, { caller });
    await transport.registerAgent({ name });
    const actor = { agent: name };
    const worker = { agent: name, workerId: 'w' };
    const take = async () => {
      const pull = () => transport.pullMessages({ agent: name, maxMessages: 1 });
      await expect.poll(async () => (await pull()).deliveries).toHaveLength(1);
      const { inboxId, deliveries } = await pull();
      await transport.settleMessages({
        settlements: [
          {
            inboxId,
            positions: [deliveries[0].position],
            outcome: 'OUTCOME_ACKNOWLEDGE',
            reason: '',
          },
        ],
      });
      return deliveries[0].message;
    };
    return {
      caller,
      transport,
      take,
      call: (rpc, request) => callsAs({ caller })[rpc]({ actor, ...request }),
      start: (receiver, fields) => startOne(callsAs({ caller }), actor, receiver, fields),
      async reply(content = 'done') {
        const { sender: receiver, replyWith: inReplyTo } = (await take()).envelope;
        const envelope = {
          ...text(content),
          performative: 'reply',
          sender: name,
          receiver,
          inReplyTo,
        };
        await transport.sendMessage({ envelope });
      },
      /** Begins a job on its next message, and returns what updates that run. */
      async begin() {
        const requests = [await take()];
        const begin = async () =>
          (await callsAs({ caller }).beginJobs({ ...worker, requests })).results[0];
        await expect.poll(begin).toHaveProperty('run');
        const { id } = (await begin()).run;
        let sequence = 0;
        const update = async (...actions) => {
          const updates = [
            { id, run: 1, sequence: ++sequence, cursor: 0, actions, traceparent: '', awaited: [] },
          ];
          return (await callsAs({ caller }).updateRuns({ ...worker, updates })).results[0];
        };
        return { id, update };
      },
    };
  }

  return {
    clock,
    location,
    holder,
    callsAs,
    ann: await holder('ann', 1),
    bob: await holder('bob', 2),
    async restart(meanwhile) {
      await service.stop();
      await meanwhile();
      await start();
    },
    /** Polls, with this much time passing before each look. */
    pollEvery: (stepMs, look) => expect.poll(() => (clock.advance(stepMs), look())),
  };
}

async function startOne(calls, actor, receiver, { content = 'x', ...fields } = {}) {
  const start = { actor, envelope: { ...text(content), receiver }, dueAtMs: 0 };
  const blank = { key: '', requestId: '', parentId: '', metadata: '', traceparent: '' };
  const { results } = await calls.startTasks({ starts: [{ ...blank, ...start, ...fields }] });
  return results[0].task ?? results[0].fault;
}

const step = (name, kind, fields) => ({
  name,
  kind: `STEP_KIND_${kind}`,
  envelope: null,
  after: 0,
  elapsedMs: 0,
  ...fields,
});
const returning = (name, result) => ({
  end: { step: step(name, 'FUNCTION'), value: text(result).content },
});
const codeOf = (promise) =>
  promise.then(
    () => 'OK',
    ({ code }) => code,
  );
const stateOf = async (agent, id) => (await agent.call('getTask', { id })).task.state;

it('shows a task to its parties and administrators, and its outcomes not to its asker', async () => {
  const { ann, bob, holder } = await startWorld();
  const [eve, root] = [await holder('eve', 3), await holder('root', 4, ['admin'])];
  const { id } = await ann.start('bob');
  const { update } = await bob.begin();
  await update(returning('secret', 'the margin'), { start: step('sure', 'ASK_BACK') });
  const valueFor = async (agent) =>
    (await agent.call('getTaskHistory', { id })).steps[0].value?.text;

  expect(await Promise.all([ann, bob, root].map(valueFor))).toEqual([
    undefined,
    'the margin',
    'the margin',
  ]);
  for (const rpc of [
    'getTask',
    'getTaskHistory',
    'answerTask',
    'signalTask',
    'cancelTask',
    'retryTask',
  ])
    expect([rpc, await codeOf(eve.call(rpc, { id, name: 'go' }))]).toEqual([rpc, 'NOT_FOUND']);
  expect(await codeOf(eve.call('watchTask', { id }).next())).toBe('NOT_FOUND');
  expect((await eve.call('listTasks', { actor: { agent: 'ann' } })).tasks).toEqual([]);
  for (const rpc of ['answerTask', 'cancelTask'])
    expect(await codeOf(bob.call(rpc, { id }))).toBe('PERMISSION_DENIED');
  expect(await eve.start('bob', { actor: { agent: 'ann' } })).toMatchObject({
    code: 'PERMISSION_DENIED',
  });
  const reports = [{ id, asker: 'ann', requestId: '' }];
  expect((await eve.call('reportTasks', { agent: 'eve', reports })).results[0].fault.code).toBe(
    'NOT_FOUND',
  );
  expect(await codeOf((await holder('ann', 5)).call('getTask', { id }))).toBe('NOT_FOUND');
});

it("leaves the questions of plain mail's job to an administrator", async () => {
  const { ann, bob, holder } = await startWorld();
  await ann.transport.sendMessage({
    envelope: createEnvelope({ performative: 'tell', sender: 'ann', receiver: 'bob' }),
  });
  const { id, update } = await bob.begin();
  await update({ start: step('sure', 'ASK_BACK') });

  expect(await codeOf(ann.call('answerTask', { id }))).toBe('NOT_FOUND');
  expect(await codeOf(bob.call('answerTask', { id }))).toBe('PERMISSION_DENIED');
  expect(await codeOf((await holder('root', 3, ['admin'])).call('answerTask', { id }))).toBe('OK');
});

it('lets a service act for outside callers, each of whom finds only its own tasks', async () => {
  const { ann, bob, callsAs } = await startWorld();
  const door = callsAs({ service: 'door', rights: { relayOrigins: true } });
  const outsider = (agent) => ({
    agent: '',
    onBehalfOf: { agent, trust: 'TRUST_ASSERTED', dialect: 'a2a' },
  });
  const { cursor } = await door.listTasks({});
  const own = await ann.start('ann');
  const { id } = await startOne(door, outsider('guest'), 'bob', {
    key: 'k',
    metadata: 'context 1',
  });
  const other = await startOne(door, outsider('visitor'), 'ann', { key: 'k' });

  expect(
    (await bob.transport.pullMessages({ agent: 'bob', waitMs: 9000 })).deliveries[0].message.origin,
  ).toMatchObject({ agent: 'guest', dialect: 'a2a' });
  await bob.reply();

  const changed = new Set();
  for await (const { changes } of door.watchChanges({ cursor })) {
    for (const change of changes) changed.add(change.id);
    if (changes.some(({ state }) => state === 'TASK_STATE_COMPLETED')) break;
  }
  expect([...changed]).toEqual([id, other.id]);
  expect((await door.listTasks({ actor: outsider('guest') })).tasks).toMatchObject([
    { id, metadata: 'context 1' },
  ]);
  expect((await door.listTasks({})).tasks).toHaveLength(2);
  expect(await codeOf(door.getTask({ actor: outsider('visitor'), id }))).toBe('NOT_FOUND');
  expect(await codeOf(door.getTask({ actor: outsider('ann'), id: own.id }))).toBe('NOT_FOUND');
  expect(await codeOf(ann.call('getTask', { actor: outsider('guest'), id }))).toBe(
    'PERMISSION_DENIED',
  );
});

it('keeps a result for its time, and its key for a window after that', async () => {
  const { ann, bob, pollEvery, clock } = await startWorld();
  const startedMs = clock.now();
  const daysPassed = () => Math.floor((clock.now() - startedMs) / DAY_MS);
  const { id } = await ann.start('bob', { key: 'k' });
  const open = await ann.start('ann');
  await bob.reply();
  await expect.poll(() => stateOf(ann, id)).toBe('TASK_STATE_COMPLETED');

  await pollEvery(DAY_MS, () => ann.start('bob', { key: 'k' })).toMatchObject({
    code: 'FAILED_PRECONDITION',
    message: expect.stringContaining('expired'),
  });
  expect(daysPassed()).toBeGreaterThanOrEqual(7);
  expect(await codeOf(stateOf(ann, id))).toBe('NOT_FOUND');

  await pollEvery(DAY_MS, () => ann.start('bob', { key: 'k' })).toHaveProperty('id');
  expect(daysPassed()).toBeGreaterThanOrEqual(37);
  expect(await stateOf(ann, open.id)).toBe('TASK_STATE_SUBMITTED');
});

it('keeps a key for as long as the retry that has taken it over', async () => {
  const { ann, pollEvery } = await startWorld({ taskRetention: '1d', taskKeyWindow: '1d' });
  const failed = await ann.start('bob', { key: 'k', dueAtMs: 1 });
  await pollEvery(1000, () => stateOf(ann, failed.id)).toBe('TASK_STATE_FAILED');
  const { task } = await ann.call('retryTask', { id: failed.id, dueAtMs: 4e12 });
  const other = await ann.start('bob', { key: 'other', dueAtMs: 1 });

  await pollEvery(
    DAY_MS,
    async () => (await ann.start('bob', { key: 'other' })).id > Number(other.id),
  ).toBe(true);

  expect(await codeOf(stateOf(ann, failed.id))).toBe('NOT_FOUND');
  expect(await ann.start('bob', { key: 'k' })).toMatchObject({ id: task.id });
});

it('stores what steps have done when there is no room, up to as much again as the limit', async () => {
  const { ann, bob } = await startWorld({ maxOpenTasksSize: '1MiB', maxTaskSize: '500KiB' });
  const runs = [];
  while (runs.length < 8) runs.push(await ann.start('bob').then(() => bob.begin()));

  const outcomes = [];
  for (const { update } of runs) {
    const { steps, lacksRoom } = (await update(returning('large', 'x'.repeat(400_000)))).news;
    outcomes.push(steps[0].error?.code ?? (lacksRoom ? 'stored, and waits' : 'stored'));
  }

  expect(outcomes).toEqual([
    ...Array(5).fill('stored'),
    ...Array(2).fill('stored, and waits'),
    'RESOURCE_EXHAUSTED',
  ]);
});

it('bounds what is open, what has ended, each task and the keys', async () => {
  const limits = {
    maxOpenTasksSize: '1MiB',
    taskHistorySize: '1MiB',
    maxTaskSize: '500KiB',
    maxTaskKeys: '1',
  };
  const { ann, bob, pollEvery } = await startWorld(limits);
  const content = 'x'.repeat(400_000);
  const refusedBy = (flag) => ({
    code: 'RESOURCE_EXHAUSTED',
    message: expect.stringContaining(flag),
  });
  const [first, second] = [
    await ann.start('bob', { content, key: 'a' }),
    await ann.start('bob', { content }),
  ];

  expect(await ann.start('bob', { content })).toMatchObject(refusedBy('--max-open-tasks-size'));
  expect(await ann.start('bob', { key: 'b' })).toMatchObject(refusedBy('--max-task-keys'));
  await bob.reply(content);
  await expect.poll(() => stateOf(ann, first.id)).toBe('TASK_STATE_COMPLETED');
  const { update } = await bob.begin();
  expect((await update(returning('large', content))).news.steps[0].error).toMatchObject(
    refusedBy('--max-task-size'),
  );

  const third = await ann.start('bob', { content });
  await bob.reply();
  await pollEvery(1000, () => codeOf(stateOf(ann, first.id))).toBe('NOT_FOUND');
  expect([await stateOf(ann, second.id), await stateOf(ann, third.id)]).toEqual([
    'TASK_STATE_WORKING',
    'TASK_STATE_COMPLETED',
  ]);
});

it('gives a sleep its span again when a clock that was ahead is put right', async () => {
  const { ann, bob, clock, pollEvery, restart } = await startWorld();
  await restart(() => clock.advance(400 * DAY_MS));
  const { id } = await ann.start('bob');
  await (await bob.begin()).update({ start: step('nap', 'SLEEP', { timeoutMs: 20_000 }) });

  await restart(() => clock.advance(-400 * DAY_MS));

  const openSteps = async () => (await ann.call('getTask', { id })).task.openSteps;
  expect(await openSteps()).toMatchObject([{ untilMs: clock.now() + 20_000 }]);
  await pollEvery(5000, openSteps).toEqual([]);
});

it('uses no id or cursor again once its store has gone back', async () => {
  const { ann, bob, location, restart } = await startWorld();
  const before = await ann.start('bob');
  const { cursor } = await ann.call('listTasks');

  await restart(async () => {
    const database = await openDatabase(location, 'tasks');
    await database.transaction((one) => one.query('DELETE FROM tasks.continuity'));
    await database.close();
  });

  const after = await ann.start('bob');
  expect(Number(after.id)).toBeGreaterThan(2 ** 31);
  expect(await codeOf(ann.call('watchChanges', { cursor }).next())).toBe('OUT_OF_RANGE');
  for (const { id } of [before, after]) {
    await bob.reply();
    await expect.poll(() => stateOf(ann, id)).toBe('TASK_STATE_COMPLETED');
  }
});

it("fails the tasks and jobs of a receiver that has ended, and no other's", async () => {
  const { ann, bob, holder, pollEvery } = await startWorld();
  const cat = await holder('cat', 3);
  const job = await ann.start('bob');
  await (await bob.begin()).update({ start: step('go', 'SIGNAL') });
  const [acknowledged, other] = [await ann.start('bob'), await ann.start('cat')];
  await Promise.all([bob.take(), cat.take()]);
  const answered = await ann.start('bob');
  await bob.reply();

  await bob.transport.unregisterAgent({ name: 'bob' });
  await holder('bob', 4);

  const states = () =>
    Promise.all([job, acknowledged, answered, other].map(({ id }) => stateOf(ann, id)));
  await pollEvery(500, states).toEqual(
    ['FAILED', 'FAILED', 'COMPLETED', 'SUBMITTED'].map((state) => `TASK_STATE_${state}`),
  );
  for (const { id } of [job, acknowledged]) {
    const { status, openSteps } = (await ann.call('getTask', { id })).task;
    expect(JSON.stringify(status.message)).toMatch(/the receiver \S*bob\S* has ended/);
    expect(openSteps).toEqual([]);
  }
});

it("lists another's tasks for a named administrator, and says that an error is hidden", async () => {
  const { ann, bob, holder } = await startWorld();
  const root = await holder('root', 4, ['admin']);
  const { id } = await ann.start('bob');
  const error = { name: 'Error', message: 'the password', code: '', fields: '' };
  await (await bob.begin()).update({ end: { step: step('f', 'FUNCTION'), value: null, error } });

  expect((await root.call('listTasks', { asker: 'ann' })).tasks).toMatchObject([{ id }]);
  expect((await root.call('listTasks')).tasks).toEqual([]);
  expect((await ann.call('getTaskHistory', { id })).steps[0].error.message).toMatch(/is hidden/);
});
