import { facilitated, kqml, NO_REPLY, RejectMessage } from '@entente/agent';
import { openAccess } from '@entente/client';
import { createEnvelope } from '@entente/contracts';
import { expect, it, onTestFinished } from 'vitest';
import { agentWith, securePlatform } from './support.js';

const platform = securePlatform();

async function principal(name) {
  return agentWith({ ...(await platform.invite(name)), name });
}

/** A provider whose proxy lets in the platform and one friend. Gives the origins of what it got. */
async function guarded(name, friend) {
  const admin = await openAccess(platform.deployment.access);
  onTestFinished(() => admin.close());
  const agent = await principal(name);
  const rules = `verify: [{ origin: platform }, { sender: ${friend} }]`;
  await admin.proxy.protectAgent({ name, rules });
  const origins = [];
  const note = ({ origin }) => origins.push(`${origin.trust} ${origin.agent}`) && 'done';
  void agent.advertise(`(request :ontology ${name})`, note);
  await agent.on('*', note).start();
  const denials = async () => (await admin.proxy.listDenials({ name })).denials;
  return { agent, origins, denials };
}

const waysTo = (name) => [
  { receiver: name },
  facilitated('broker-one', { ontology: name }),
  facilitated('recruit-one', { ontology: name }),
  `(forward :receiver facilitator :to ${name} :content (request :sender facilitator))`,
];

it('judges mail through the facilitator by who sent it, and blames nobody for a denial', async () => {
  const vault = await guarded('vault', 'ann');
  const [ann, eve] = [await principal('ann'), await principal('eve')];

  for (const message of waysTo('vault')) {
    await expect(eve.ask(message)).rejects.toThrow('its proxy denied it');
    expect((await ann.ask(message)).text).toBe('done');
  }

  expect(vault.origins).toEqual(Array(4).fill('verified ann'));
  expect((await vault.denials()).map(({ origin }) => origin.agent)).toEqual(Array(4).fill('eve'));
  // A forward is owed nothing.
  expect(await vault.agent.commitments.record()).toMatchObject({
    kept: 3,
    cancelled: 3,
    broken: 0,
  });
});

it('lets only an agent that holds a question forward it, and only unchanged', async () => {
  const [boss, aide, spy] = await Promise.all(['boss', 'aide', 'spy'].map(principal));
  const [seen, told] = [[], []];
  const notary = await principal('notary');
  await notary.on('request', ({ text }) => seen.push(text) && 'sealed').start();
  const forward = (by, text) =>
    by.send({ performative: 'forward', receiver: 'notary', content: kqml(text) });
  aide.on('request', async (question) => {
    await forward(spy, String(question));
    await forward(aide, String(question).replace('deed', 'will'));
    await forward(aide, String(question));
    return NO_REPLY;
  });
  for (const agent of [aide, spy]) await agent.on('error', () => told.push(agent.name)).start();

  expect((await boss.ask({ receiver: 'aide', content: 'deed' })).text).toBe('sealed');

  expect(seen).toEqual(['deed']);
  await expect.poll(() => told.sort()).toEqual(['aide', 'spy']);
});

it("hides an exception from a forwarded question's asker, though the forwarder could see it", async () => {
  const login = await platform.invite('firm');
  const front = await agentWith({ ...login, name: 'firm-front' });
  const back = await agentWith({ ...login, name: 'firm-back', onError() {} });
  await back.on('request', () => Promise.reject(new Error('password'))).start();
  front.on('request', async (question) => {
    const content = kqml(String(question));
    await front.send({ performative: 'forward', receiver: 'firm-back', content });
    return NO_REPLY;
  });
  await front.start();

  await expect((await principal('caller')).ask({ receiver: 'firm-front' })).rejects.toThrow(
    'logged under the reference',
  );
});

it('blames nobody for a denied question whose asker reads no mail', async () => {
  const safe = await guarded('safe', 'nobody');
  await platform.transport.registerAgent({ name: 'pest' });
  const question = { performative: 'request', sender: 'pest', receiver: 'safe' };

  await platform.transport.sendMessage({
    envelope: createEnvelope({ ...question, replyWith: 'q' }),
  });

  await expect
    .poll(() => safe.agent.commitments.record())
    .toMatchObject({ cancelled: 1, broken: 0 });
});

it("does not lend the platform's trust to the failure of work that nobody asked for", async () => {
  const crypt = await guarded('crypt', 'nobody');
  const intruder = await principal('intruder');
  await intruder.commitments.action('fail', () => -1).create({ creditor: 'crypt', action: 'fail' });

  await intruder.start();

  await expect.poll(crypt.denials).toMatchObject([{ performative: 'failure' }]);
  expect(crypt.origins).toEqual([]);
});

it("keeps an action's exception from its creditor, but for what it says on purpose", async () => {
  const log = [];
  const onError = ({ message }) => log.push(message);
  const clerk = await agentWith({ ...(await platform.invite('clerk')), name: 'clerk', onError });
  const client = await principal('client');
  clerk.commitments.action('file', ({ act }) => {
    throw act === 'meant' ? new RejectMessage('no such file') : new Error('password hunter2');
  });
  const historyOf = async (act) => {
    const { id } = await clerk.commitments.create({ creditor: 'client', action: 'file', act });
    const read = async () => JSON.stringify(await client.commitments.get(id));
    await expect.poll(read).toContain('executed');
    return read();
  };
  await clerk.start();

  const [meant, unexpected] = [await historyOf('meant'), await historyOf('unexpected')];

  expect(meant).toContain('no such file');
  expect(unexpected).not.toContain('hunter2');
  const [, reference] = /reference ([\w-]+)/.exec(unexpected);
  expect(log.find((line) => line.includes(reference))).toContain('hunter2');
});

it('knows a made-up name by who has registered it', async () => {
  const silent = await principal('silent');
  const stranger = await agentWith(await platform.invite('stranger'));

  const { id } = await silent.commitments.create({ creditor: stranger.name, act: 'favour' });
  expect((await stranger.commitments.release(id)).state).toBe('cancelled');

  const other = await openAccess(await platform.invite('other'));
  onTestFinished(() => other.close());
  await expect(
    other.commitments.createCommitment({
      agent: stranger.name,
      creditor: 'silent',
      performative: 'perform',
    }),
  ).rejects.toThrow("is not the caller's");
});

it('reports that it is ready, and when its certificate expires', async () => {
  const { deployment } = platform;
  const { text } = await deployment.get(deployment.replicas[0], '/metrics');

  expect(text).toMatch(/^entente_ready 1$/m);
  const seconds = Number(/^entente_certificate_expiry_timestamp_seconds (.*)/m.exec(text)[1]);
  expect(Math.round((seconds - Date.now() / 1000) / 86_400)).toBe(90);
});
