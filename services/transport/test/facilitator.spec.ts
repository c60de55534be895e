import { sendOptions } from '@entente/contracts';
import { describe, expect, it } from 'vitest';
import { failsWith, note, startHub, texts } from './harness.mjs';

const REFUSED = expect.objectContaining({ code: expect.stringMatching(/PRECONDITION|DENIED/) });
const SPEC = { anonymous: false, dialect: '', attributes: {} };
const VERIFIED = {
  agent: 'ada',
  trust: 'TRUST_VERIFIED',
  dialect: '',
  verified: { nameId: 'id-1', principal: 'ops', trustLevel: 5, delegates: [] },
};
const holder = (name, id, roles = []) => ({
  ...{ id, name, roles },
  ...{ serial: name ? 1 : 0, principal: id, trustLevel: 5, expiresAtMs: Infinity },
});
const passOn = (api, sender, origin) =>
  api.sendMessage({ envelope: note('bob', 'x', { sender }), options: sendOptions({ origin }) });

async function start(mode) {
  const hub = await startHub({ maxAgents: '2' }, 'bob');
  const from = (service, caller) => hub.apiFor(mode === 'open' ? { service } : { service, caller });
  const service = (name) => from(name, holder('', `platform:${name}`, ['service']));
  const directory = service('directory');
  await directory.registerAgent({ name: 'facilitator', spec: SPEC });
  return {
    hub,
    directory,
    gateway: service('gateway'),
    ada: from(undefined, holder('ada', 'id-1')),
  };
}

describe.each(['open', 'secure'])("the facilitator's mailbox in %s mode", (mode) => {
  it('is for the directory alone to read, subscribe and put in groups', async () => {
    const { directory, gateway, ada } = await start(mode);
    await ada.sendMessage({ envelope: note('Facilitator', 'hello') });
    const agent = 'FACILITATOR';

    for (const api of [ada, gateway])
      for (const call of [
        () => api.registerAgent({ name: agent }),
        () => api.pullMessages({ agent }),
        () => api.receiveMessages({ agent, register: SPEC }).next(),
        () => api.joinGroups({ agent, groups: ['team'] }),
        () => api.subscribe({ agent, subscriptions: [] }),
      ])
        await expect(call()).rejects.toEqual(REFUSED);
    expect(texts((await directory.pullMessages({ agent })).deliveries)).toEqual(['hello']);
  });

  it('is left out of broadcasts, lists and the count of agents', async () => {
    const { hub } = await start(mode);
    await hub.api.registerAgent({ name: 'cy' });

    expect((await hub.send('', 'all', { options: { broadcast: true } })).receiverCount).toBe(2);
    expect(await hub.agentNames()).toEqual(['bob', 'cy']);
  });

  it('has the origins that it passes on accepted from the directory alone', async () => {
    const { hub, directory, gateway, ada } = await start(mode);
    const legacy = { agent: 'scale', trust: 'TRUST_ASSERTED', dialect: 'trips' };

    for (const [sender, origin] of [
      ['ada', VERIFIED],
      ['facilitator', VERIFIED],
      ['facilitator', legacy],
    ]) {
      await passOn(directory, sender, origin);
      for (const api of [gateway, ada])
        await expect(passOn(api, sender, origin)).rejects.toEqual(failsWith('PERMISSION_DENIED'));
    }

    const origins = (await hub.peek('bob')).map(({ message }) => message.origin);
    expect(origins).toMatchObject([VERIFIED, VERIFIED, legacy]);
  });
});

it("leases one agent's messages to the facilitator one at a time", async () => {
  const { hub, directory } = await start('open');
  for (const text of ['a1', 'a2', 'b1']) await hub.send('facilitator', text, { sender: text[0] });
  hub.api = directory;

  const reader = await hub.open('facilitator', {
    mode: 'READ_MODE_SHARED',
    senderOrder: { followUps: [] },
  });

  const first = await reader.take(2);
  expect(texts([...first, ...(await reader.rest())])).toEqual(['a1', 'b1']);
  await reader.settle(first);
  expect(texts(await reader.take())).toEqual(['a2']);
});

it('says who prompted an error about a question that the facilitator passed on', async () => {
  const { hub, directory } = await start('open');
  const origin = { agent: 'scale', trust: 'TRUST_ASSERTED', dialect: 'trips' };
  const envelope = note('bob', 'x', { sender: 'facilitator', replyWith: 'q' });
  await directory.sendMessage({ envelope, options: sendOptions({ origin }) });
  const reader = await hub.open('bob');

  await reader.settle(await reader.take(), 'OUTCOME_REJECT');

  expect((await directory.pullMessages({ agent: 'facilitator' })).deliveries).toMatchObject([
    { message: { envelope: { inReplyTo: 'q' }, origin: { promptedBy: 'scale' } } },
  ]);
});
