import { RefusalError } from '@entente/agent';
import { describe, expect, it } from 'vitest';
import { node } from '../../support/programs.js';
import { aborted, gate, numbers, sharedPlatform, texts } from './support.js';

const platform = sharedPlatform({}, undefined, { directory: true });

/** Runs the code in a process of its own, with `agent` connected under the name. */
function program(name, code) {
  const source = `import { connect } from 'entente';
    const agent = await connect({ name: '${name}' });
    ${code}
    await agent.start();`;
  return node(['--input-type=module', '-e', source], platform.deployment.env);
}

/** As when its hold runs out, which takes a minute or more. */
async function endPrivateInboxes(agent) {
  for (const { name } of await platform.inboxes(agent))
    if (name !== 'main') await platform.transport.deleteInbox({ agent, inbox: name });
}

describe('a stream whose worker is replaced', () => {
  it.each([false, true])('ends in an error, not a second run (pool: %s)', async (shared) => {
    const name = `replaced-${shared}`;
    const first = await platform.agent(name, { shared });
    first.on('stream-all', async function* (_, { signal }) {
      yield 'Do not';
      await aborted(signal);
    });
    await first.start();
    const seen = [];
    const reading = (async () => {
      for await (const { text } of (await platform.agent()).stream({ receiver: name }))
        seen.push(text);
    })().catch((error) => error);
    await expect.poll(() => seen).toEqual(['Do not']);

    await first.close();
    const second = await platform.agent(name, { shared });
    await second.on('stream-all', () => 'Refund').start();

    expect(await reading).toBeInstanceOf(RefusalError);
    expect(seen).toEqual(['Do not']);
  });

  it('is answered whole by the next run, if the first had not begun', async () => {
    const [entered, first] = [gate(), await platform.agent('replaced-early')];
    await first.on('stream-all', (_, { signal }) => (entered.open(), aborted(signal))).start();
    const answers = texts((await platform.agent()).stream({ receiver: 'replaced-early' }));
    await entered.opened;

    await first.close();
    const second = await platform.agent('replaced-early');
    second.on('stream-all', function* () {
      yield* ['Refund', 'the order'];
    });
    await second.start();

    expect(await answers).toEqual(['Refund', 'the order']);
  });
});

it('tells a monitor and a paced stream that their publisher has crashed', async () => {
  const publisher = program(
    'mortal',
    `agent.on('stream-all', function* () { for (;;) yield 1; });`,
  );
  await expect.poll(() => platform.inboxes('mortal').catch(() => [])).not.toEqual([]);
  const agent = await platform.agent();
  const streams = [
    agent.monitor({ receiver: 'mortal' }),
    agent.stream({ receiver: 'mortal' }, { paced: true, timeoutMs: Infinity }),
  ];
  await Promise.all(streams.map(({ ready }) => ready));

  publisher.child.kill('SIGKILL');

  for (const stream of streams)
    await expect(texts(stream)).rejects.toThrow(/mortal has stopped answering/);
});

it('holds the answer to a patient question for an hour, and fails it if even that ends', async () => {
  await platform.agent('thinker');
  const asker = await platform.agent('patient');
  const reply = asker.ask({ receiver: 'thinker' }, { timeoutMs: Infinity }).catch((error) => error);
  await expect.poll(() => platform.waiting('thinker')).toBe(1);
  const [{ message }] = (await platform.transport.peekInbox({ agent: 'thinker' })).deliveries;
  expect(message.envelope.noDeadline).toBe(true);
  expect((await platform.inboxes('patient')).map(({ spec }) => spec.holdMs)).toContain(3_600_000);

  await endPrivateInboxes('patient');

  expect(await reply).toBeInstanceOf(Error);
});

it('lets replies leave, and signals be heard, between handlers that compute', async () => {
  const worker = program(
    'computer',
    `let handled = 0;
    agent.on('request', () => {
      for (const end = performance.now() + 100; performance.now() < end; );
      return ++handled;
    });
    process.on('SIGTERM', () => agent.close().then(() => console.log(handled)));
    await new Promise((resolve) => process.stdin.once('data', resolve));
    process.stdin.destroy();`,
  );
  await expect.poll(() => platform.inboxes('computer').catch(() => [])).not.toEqual([]);
  const asker = await platform.agent();
  const replies = numbers(200).map(() => asker.ask({ receiver: 'computer' }).catch(() => {}));
  await expect.poll(() => platform.waiting('computer')).toBe(200);

  worker.child.stdin.write('go');
  await replies[0];
  worker.child.kill('SIGTERM');

  const handled = Number((await worker.ended).stdout);
  expect(handled).toBeLessThan(200);
  expect(await platform.waiting('computer')).toBe(200 - handled);
});

it("runs a handler again, at no cost to its message, if it failed by the platform's absence", async () => {
  const [entered, isDown] = [gate(), gate()];
  const [attempts, errors] = [[], []];
  const agent = await platform.agent('saver', { onError: (error) => errors.push(error.message) });
  agent.on('tell', async ({ attempt }) => {
    attempts.push(attempt);
    entered.open();
    await isDown.opened;
    // Unlike put, this does not wait 30 s for the platform.
    await agent.state.putStream('note', ['saved']).catch((cause) => {
      throw new Error('could not save', { cause });
    });
  });
  await agent.start();
  await agent.send({ receiver: 'saver' });
  await entered.opened;

  await platform.deployment.crash();
  isDown.open();
  await expect.poll(() => attempts.length).toBeGreaterThan(5);
  await platform.deployment.start();

  await expect.poll(() => platform.waiting('saver')).toBe(0);
  expect(String(await agent.state.get('note'))).toBe('saved');
  expect(await platform.deadLetters('saver')).toEqual([]);
  expect(errors[0]).toContain('the platform was away');
});
