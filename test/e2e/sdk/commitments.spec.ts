import { NO_REPLY } from '@entente/agent';
import { describe, expect, it } from 'vitest';
import { node } from '../../support/programs.js';
import { aborted, gate, sharedPlatform } from './support.js';

const platform = sharedPlatform(undefined, undefined, { commitment: true });

async function listed(agent, filter = {}) {
  const all = [];
  for await (const commitment of agent.commitments.list(filter)) all.push(commitment);
  return all;
}

const stateOf = (agent, id) => expect.poll(async () => (await agent.commitments.get(id)).state);
const inAnHour = () => new Date(Date.now() + 3_600_000);
const pair = (name) => Promise.all([platform.agent(name), platform.agent(`${name}-creditor`)]);

describe("an agent's commitments", () => {
  it('include what it was asked, with the messages that made and ended each', async () => {
    const [server, client] = await pair('weigher');
    await server.on('request', () => 3).start();
    const reply = await client.ask({ receiver: 'weigher', content: 'bolt' });

    await expect
      .poll(() => listed(server))
      .toMatchObject([{ debtor: 'weigher', creditor: client.name, state: 'fulfilled' }]);
    const [{ id }] = await listed(client, { creditor: client.name, states: ['fulfilled'] });
    expect((await client.commitments.get(id)).history).toMatchObject([
      { cause: 'created', message: expect.stringContaining('bolt') },
      { cause: 'answered', messageId: reply.id },
    ]);
    expect(await listed(server, { mask: ['outstanding'] })).toEqual([]);
    expect(await server.commitments.record()).toMatchObject({ kept: 1, late: 0, broken: 0 });
  });

  it('have no deadline if the asker has none, and count a handler that throws apart', async () => {
    const [server, client] = await pair('butterfingers');
    await server.on('request', () => Promise.reject(new Error('dropped it'))).start();

    await expect(client.ask({ receiver: server.name }, { timeoutMs: Infinity })).rejects.toThrow(
      'dropped it',
    );

    await expect.poll(() => server.commitments.record()).toMatchObject({ kept: 0, failed: 1 });
    expect(await listed(server, { mask: ['failed'] })).toMatchObject([{ dueAt: undefined }]);
  });

  it('are made, changed, extended and released by calls, which a watch follows', async () => {
    const [debtor, creditor] = await pair('builder');
    const changes = await creditor.commitments.watch();
    const dueAt = inAnHour();
    const events = {
      start: { at: new Date(+dueAt - 1000) },
      stop: { pattern: '(cancel . *)', recurring: false },
    };
    const made = await debtor.commitments.create({
      creditor: creditor.name,
      act: 'wall',
      parameters: { bricks: '90', colour: 'red' },
      events,
      dueAt,
    });
    const { id } = made;
    const later = new Date(+dueAt + 1000);

    expect(made).toMatchObject({
      state: 'created',
      performative: 'perform',
      priority: 10,
      events,
      dueAt,
    });
    const updated = await debtor.commitments.update(id, {
      priority: 0,
      parameters: { colour: null },
      shared: false,
    });
    expect([updated.priority, updated.parameters, updated.flags.includes('shared')]).toEqual([
      0,
      { bricks: '90' },
      false,
    ]);
    await debtor.commitments.designate(id, 'started');
    await expect(debtor.commitments.extend(id, later)).rejects.toMatchObject({
      code: 'PERMISSION_DENIED',
    });
    expect((await creditor.commitments.extend(id, later)).dueAt).toEqual(later);
    await creditor.commitments.release(id, 'no longer needed');

    const states = [];
    for await (const { state, reason } of changes) {
      states.push(state);
      if (reason?.includes('no longer needed')) break;
    }
    expect(states).toEqual(['created', 'created', 'perform-action', 'perform-action', 'cancelled']);
  });

  it('bring a notice when one is broken, which nobody else can forge', async () => {
    const [debtor, creditor] = await pair('sluggard');
    const notices = [];
    await creditor.commitments.onNotice((notice) => void notices.push(notice));
    await Promise.all([debtor.on('request', () => NO_REPLY).start(), creditor.start()]);

    await debtor.send(
      `(tell :receiver ${creditor.name} :ontology entente-commitments :content (commitment-ended :id 1))`,
    );
    await creditor.send(
      `(request :receiver sluggard :reply-with q1 :reply-by ${Date.now() + 200})`,
    );

    await expect
      .poll(() => notices)
      .toMatchObject([
        { id: expect.any(Number), state: 'violated', debtor: 'sluggard', replyWith: 'q1' },
      ]);
  });

  it('show each debt of a contract net as kept', async () => {
    const [bidder, initiator] = await pair('joiner');
    await bidder.bid(() => ({ bid: 1, perform: () => 'done' })).start();
    await initiator.callForProposals({ receiver: 'joiner' }, { choose: ([bid]) => bid });

    await expect
      .poll(() => listed(initiator))
      .toMatchObject([
        { debtor: 'joiner', act: 'cfp', state: 'fulfilled' },
        { creditor: 'joiner', act: 'propose', state: 'fulfilled' },
        { debtor: 'joiner', performative: 'perform', state: 'fulfilled' },
      ]);
  });

  it.each([
    [{ due: new Date() }, 'has no field "due"'],
    [{ dueAt: 5000 }, 'dueAt must be a Date'],
    [{ priority: 1.5 }, 'priority must be an integer'],
    [{ parameters: { kg: 3 } }, '"parameters.kg" must be of type string'],
    [{ parameters: new Map([['kg', '3']]) }, 'not this Map'],
    [{ shared: 'false' }, '"shared" must be of type boolean'],
    [{ act: 17 }, '"act" must be of type string'],
    [{ events: { perform: { at: inAnHour(), recurring: true } } }, 'recurring goes only with'],
    [{ events: { perform: {} } }, 'the perform event must have one of'],
  ])('are not made from %j', async (fields, message) => {
    const { commitments } = await platform.agent();
    await expect(commitments.create({ creditor: 'anyone', ...fields })).rejects.toThrow(message);
  });
});

describe('actions', () => {
  const promise = (debtor, act, fields = {}) =>
    debtor.commitments.create({
      creditor: `${debtor.name}-creditor`,
      action: 'work',
      act,
      shared: false,
      ...fields,
    });

  it('run by priority and then age, and one that defers waits for all the others', async () => {
    const [worker] = await pair('orderly');
    const ran = [];
    worker.commitments.action('work', ({ act }) => (ran.push(act) === 1 ? 'defer' : undefined));
    for (const [act, priority] of [
      ['old', 10],
      ['urgent', 30],
      ['new', 10],
      ['soon', 20],
    ])
      await promise(worker, act, { priority });
    await promise(worker, 'unknown', { action: 'other' });

    await worker.start();

    await expect.poll(() => listed(worker, { states: ['fulfilled'] })).toHaveLength(4);
    expect(ran).toEqual(['urgent', 'soon', 'old', 'new', 'urgent']);
  });

  it("run in the chooser's order", async () => {
    const [worker] = await pair('contrary');
    const ran = [];
    worker.commitments.action('work', ({ act }) => void ran.push(act)).choose((all) => all.at(-1));
    for (const act of ['a', 'b', 'c']) await promise(worker, act);
    await worker.start();
    await expect.poll(() => ran).toEqual(['c', 'b', 'a']);
  });

  it('may be added after the start, recur, and release a dependant with their status', async () => {
    const [worker] = await pair('chained');
    const seen = [];
    worker.commitments.action('report', ({ guardStatus }) => void seen.push(guardStatus));
    await worker.start();
    const guard = await promise(worker, 'tick', {
      shared: true,
      events: { perform: { everyMs: 20 } },
    });
    await promise(worker, 'after', { action: 'report', events: { perform: { after: guard.id } } });
    let runs = 0;
    worker.commitments.action('work', () => (++runs < 3 ? 7 : 'drop'));

    await stateOf(worker, guard.id).toBe('fulfilled');
    expect(runs).toBe(3);
    await expect.poll(() => seen[0]).toBe(7);
  });

  it('send the creditor a failure for a negative status, and report what they throw', async () => {
    const [error, failure] = [gate(), gate()];
    const worker = await platform.agent('hapless', { onError: error.open });
    await (await platform.agent('hapless-creditor')).on('failure', failure.open).start();
    worker.commitments.action('work', ({ act }) =>
      act === 'fail' ? -2 : Promise.reject(new Error('no tools')),
    );
    const [failed, thrown] = [await promise(worker, 'fail'), await promise(worker, 'throw')];
    await worker.start();

    expect((await failure.opened).parameters).toMatchObject({
      act: 'fail',
      comment: expect.stringContaining('-2'),
    });
    expect((await error.opened).message).toBe(
      `the action of commitment ${thrown.id} threw: no tools`,
    );
    await stateOf(worker, failed.id).toBe('cancelled');
    await stateOf(worker, thrown.id).toBe('ready-fulfilled');
  });

  it('are interrupted when the creditor lets the debtor off', async () => {
    const [worker, creditor] = await pair('spared');
    const running = gate();
    worker.commitments.action('work', (_, { signal }) => {
      running.open(signal);
      return aborted(signal);
    });
    const { id } = await promise(worker, 'dig');
    await worker.start();
    const signal = await running.opened;

    await creditor.commitments.release(id);

    await expect(aborted(signal)).rejects.toMatchObject({ code: 'ABORTED' });
  });

  it('are offered again after their agent crashed', async () => {
    const [worker] = await pair('mortal');
    const { id } = await promise(worker, 'dig');
    const program = `const agent = await (await import('entente')).connect({ name: 'mortal' });
      agent.commitments.action('work', () => process.kill(process.pid, 'SIGKILL'));
      await agent.start();`;
    await node(['--input-type=module', '-e', program], {
      ENTENTE_SERVER: platform.deployment.server,
    }).ended;

    const attempt = gate();
    worker.commitments.action('work', (_, context) => attempt.open(context.attempt));
    await worker.start();

    expect(await attempt.opened).toBe(2);
    await stateOf(worker, id).toBe('fulfilled');
  });
});
