import { CasaMessage, SignatureChecker } from '@entente/casa';
import { InboxReader, Producer, SignatureCheck } from '@entente/client';
import {
  AUTHORISER_SERVICE,
  createEnvelope,
  kqmlValue,
  PROXY_SERVICE,
  sendOptions,
  serviceDefinition,
  textValue,
  TRANSPORT_SERVICE,
  valueText,
} from '@entente/contracts';
import { createAuthority, issueCertificate, localClient, readSettings } from '@entente/runtime';
import { ManualClock, testContext } from '@entente/runtime/testing';
import { PROXY_SETTINGS, startSecureProxy } from '@entente/secure-proxy';
import { scratchStore } from '@entente/store/testing';
import { startTransport, TRANSPORT_SETTINGS } from '@entente/transport';
import { Server, ServerCredentials } from '@grpc/grpc-js';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { fromService } from '../../support/services.js';
import { freePort } from '../../support/free-port.js';
import { documentedSignature } from './support.js';

/** A real transport and proxy in this process, on a clock that the test moves. */
async function startRig(flags = {}) {
  const { location, remove } = await scratchStore();
  onTestFinished(remove);
  const clock = new ManualClock();
  const hub = await startTransport(testContext(location, clock), readSettings(TRANSPORT_SETTINGS));
  onTestFinished(() => hub.stop());
  await hub.started;
  const transport = localClient(TRANSPORT_SERVICE, hub.handlers);
  const asProxy = localClient(TRANSPORT_SERVICE, hub.handlers, fromService('secure-proxy'));
  for (const name of ['ada', 'bob', 'eve']) await transport.registerAgent({ name });
  const rig = {
    clock,
    transport,
    asProxy,
    asDirectory: localClient(TRANSPORT_SERVICE, hub.handlers, fromService('directory')),
    /** @param calls Replace those that it makes to the transport. */
    async startProxy(calls = {}) {
      rig.context = testContext(location, clock);
      const service = await startSecureProxy(rig.context, readSettings(PROXY_SETTINGS, flags), {
        transport: { ...asProxy, ...calls },
      });
      let stopped;
      onTestFinished((rig.stopProxy = () => (stopped ??= service.stop())));
      await service.started;
      rig.proxy = localClient(PROXY_SERVICE, service.handlers, fromService('gateway'));
    },
    protect: (rules, more) => rig.proxy.protectAgent({ name: 'ada', rules, ...more }),
    send: (text, fields) =>
      transport.sendMessage({
        envelope: createEnvelope({
          performative: 'tell',
          sender: 'bob',
          receiver: 'ada',
          content: textValue(text),
          ...fields,
        }),
      }),
    mail: async () => (await transport.peekInbox({ agent: 'ada', pageSize: 1000 })).deliveries,
    denials: async () => (await rig.proxy.listDenials({})).denials,
    /** What has reached ada once the proxy has judged everything. */
    async passed() {
      await expect
        .poll(async () => (await asProxy.listProtectedNames({})).names[0].waiting)
        .toBe(0);
      return textsOf(await rig.mail());
    },
  };
  await rig.startProxy();
  return rig;
}

const textsOf = (mail) => mail.map(({ message }) => valueText(message.envelope.content));

describe('the proxy', () => {
  it('9: lets mail wait while it is down, and then forwards it in order, with no burst counted', async () => {
    const rig = await startRig();
    await rig.protect('deny: { rateOver: 2/s }');
    await rig.stopProxy();
    const sent = ['1', '2', '3', '4', '5'];
    for (const text of sent) {
      await rig.send(text);
      rig.clock.advance(500);
    }
    expect(await rig.mail()).toEqual([]);

    await rig.startProxy();

    expect(await rig.passed()).toEqual(sent);
  });

  it('judges the very next message by new rules, and keeps the old ones if those are wrong', async () => {
    const rig = await startRig();
    for (const sender of ['bob', 'eve', 'bob']) {
      await rig.protect(`deny: { sender: ${sender} }`);
      await expect(rig.protect('deny: {')).rejects.toThrow('line 1');
      await rig.send(`under the rule against ${sender}`);
      await rig.passed();
    }

    expect(await rig.passed()).toEqual(['under the rule against eve']);
  });

  it('records what a dry run would deny, and forwards it', async () => {
    const rig = await startRig();
    await rig.protect('deny:\n  - name: no-bob\n    sender: bob', { dryRun: true });
    await rig.send('tried');
    await rig.passed();
    await rig.protect(undefined, { dryRun: false });
    await rig.send('enforced');

    expect(await rig.passed()).toEqual(['tried']);
    const decision = { rule: 'no-bob', line: 2, step: 'deny', status: -10 };
    expect(await rig.denials()).toMatchObject([
      { dryRun: true, decision, origin: { agent: 'bob' } },
      { dryRun: false, decision },
    ]);
  });

  it('denies what it cannot judge, and goes on', async () => {
    const rig = await startRig();
    await rig.protect();

    await rig.send('many', { parameters: [{ name: 'act', value: textValue('a|'.repeat(2000)) }] });
    await rig.send('next');

    expect(await rig.passed()).toEqual(['next']);
    expect(await rig.denials()).toMatchObject([{ decision: { rule: 'unreadable' } }]);
  });

  it('carries out a denial that it had recorded before it fell, and records it once', async () => {
    const rig = await startRig();
    await rig.stopProxy();
    await rig.startProxy({
      screenMessages: ({ rulings, revision }) =>
        rulings ? Promise.reject(new Error('cut off')) : Promise.resolve({ revision }),
    });
    await rig.protect('deny: { rateOver: 1/m }');
    await Promise.all([rig.send('first'), rig.send('second')]);
    await expect.poll(rig.denials).toHaveLength(1);
    await rig.protect('');
    await rig.stopProxy();

    await rig.startProxy();

    expect(await rig.passed()).toEqual(['first']);
    expect(await rig.denials()).toHaveLength(1);
  });

  it('pages through its audit either way, and counts what it drops', async () => {
    const rig = await startRig({ maxDenials: '3' });
    await rig.protect('deny: { sender: bob }');
    for (const conversationId of 'abcde') await rig.send('', { conversationId });
    await rig.passed();
    const page = async (request) => {
      const { denials, ...rest } = await rig.proxy.listDenials({
        name: 'ADA',
        pageSize: 2,
        ...request,
      });
      return { ...rest, ids: denials.map(({ conversationId }) => conversationId).join('') };
    };
    const newest = await page({ newestFirst: true });
    expect([
      newest.ids,
      (await page({ newestFirst: true, pageToken: newest.nextPageToken })).ids,
    ]).toEqual(['ed', 'cb']);

    rig.clock.advance(10_000);

    await expect.poll(page).toMatchObject({ ids: 'cd', droppedAtLimit: 2 });
  });

  it('keeps the newest denials that fit the size of its audit', async () => {
    const rig = await startRig({ maxDenialsSize: '2KiB' });
    await rig.protect('deny: { sender: bob }');
    for (const letter of 'abcdefgh') await rig.send('', { conversationId: letter.repeat(200) });
    await rig.passed();
    const kept = async () =>
      (await rig.denials()).map(({ conversationId }) => conversationId[0]).join('');

    rig.clock.advance(10_000);

    await expect.poll(kept).toBe('fgh');
  });

  it('lets in replies from whom the agent asked, even across a restart, and no others', async () => {
    const rig = await startRig();
    await rig.protect('authorise: { reply: true }');
    await rig.send('', { sender: 'ada', receiver: 'bob', replyWith: 'to-bob' });
    await rig.send('', { sender: 'ada', receiver: '', replyWith: 'to-nobody' });
    await rig.transport.joinGroups({ agent: 'bob', groups: ['sages'] });
    await rig.send('', { sender: 'ada', receiver: 'sages', replyWith: 'to-sages' });
    await rig.passed();
    await rig.stopProxy();
    await rig.startProxy();

    await rig.send('asked', { inReplyTo: 'TO-BOB' });
    await rig.send('not asked', { sender: 'eve', inReplyTo: 'to-bob' });
    await rig.send('made up', { inReplyTo: 'other' });
    await rig.send('a demand', { performative: 'request', inReplyTo: 'to-bob' });
    await rig.send('overheard', { sender: 'eve', inReplyTo: 'to-nobody' });
    await rig.send('no member', { sender: 'eve', inReplyTo: 'to-sages' });
    await rig.send('a member', { inReplyTo: 'to-sages' });
    rig.clock.advance(1000);
    await rig.passed();
    rig.clock.advance(24 * 3_600_000);
    await rig.send('a day late', { inReplyTo: 'to-bob' });

    expect(await rig.passed()).toEqual(['asked', 'a member']);
  });

  it('lets in replies to a forward only from the agent that it was passed to', async () => {
    const rig = await startRig();
    await rig.protect('authorise: { reply: true }');
    await rig.asDirectory.registerAgent({ name: 'facilitator' });
    const content = kqmlValue('(ask-one :reply-with q)');
    const wrapper = { performative: 'forward', sender: 'ada', content };
    await rig.send('', { ...wrapper, receiver: 'facilitator', replyWith: 'q' });
    await rig.send('', { ...wrapper, receiver: 'bob' });

    await rig.send('not asked', { sender: 'eve', inReplyTo: 'q' });
    await rig.send('asked', { inReplyTo: 'q' });

    expect(await rig.passed()).toEqual(['asked']);
  });

  it('lets in the reply of an agent to which a receiver passed the question on', async () => {
    const rig = await startRig();
    await rig.protect('authorise: { reply: true }');
    for (const name of ['cy', 'di', 'fay']) await rig.transport.registerAgent({ name });
    const content = kqmlValue('(ask-one :sender ada :reply-with q)');
    const forward = (sender, receiver) =>
      rig.send('', { performative: 'forward', sender, receiver, content });
    await rig.send('', { sender: 'ada', receiver: 'bob', replyWith: 'q' });
    await forward('bob', 'cy');
    await forward('cy', 'di');
    await forward('eve', 'fay');

    for (const sender of ['cy', 'di', 'eve', 'fay'])
      await rig.send(sender, { sender, inReplyTo: 'q' });

    expect(await rig.passed()).toEqual(['cy', 'di']);
  });

  it('knows each of over 1,000 agents that got a question', async () => {
    const rig = await startRig();
    await rig.protect('authorise: { reply: true }');
    const names = Array.from({ length: 1001 }, (_, index) => `sage-${index}`);
    await Promise.all(names.map((name) => rig.transport.registerAgent({ name })));
    await Promise.all(names.map((agent) => rig.transport.joinGroups({ agent, groups: ['sages'] })));
    await rig.send('', { sender: 'ada', receiver: 'sages', replyWith: 'q' });

    for (const sender of ['eve', 'sage-0', 'sage-1000'])
      await rig.send(sender, { sender, inReplyTo: 'q' });

    expect(await rig.passed()).toEqual(['sage-0', 'sage-1000']);
  });
});

describe("the user's authoriser", () => {
  async function serveAuthoriser(authorise, credentials = ServerCredentials.createInsecure()) {
    const server = new Server();
    server.addService(serviceDefinition(AUTHORISER_SERVICE), { Authorise: authorise });
    onTestFinished(() => server.forceShutdown());
    return new Promise((resolve) =>
      server.bindAsync('127.0.0.1:0', credentials, (_, port) => resolve(`127.0.0.1:${port}`)),
    );
  }
  const explanations = async (rig) =>
    (await rig.denials()).map(({ decision }) => decision.explanation);

  it('decides what the rules leave open, in order however it answers, and a failure denies', async () => {
    const [rig, asked, slow] = [await startRig(), [], []];
    const address = await serveAuthoriser(({ request: { agent, message } }, answer) => {
      const text = valueText(message.envelope.content);
      asked.push(`${agent} ${text}`);
      if (text === 'slow') slow.push(answer);
      else if (text === 'breaks') answer({ code: 13, details: 'out of order' });
      else answer(null, { allow: text === 'quick', reason: 'not today' });
      if (asked.length === 4) slow[0](null, { allow: true });
    });
    await rig.protect(
      `accept: { sender: eve }\ndeny: { content: ruled }\nauthoriser: { address: "${address}", timeout: 30s }`,
    );
    await rig.stopProxy();
    for (const text of ['slow', 'quick', 'refused', 'breaks', 'ruled']) await rig.send(text);
    await rig.send('accepted', { sender: 'eve' });

    await rig.startProxy();

    expect(await rig.passed()).toEqual(['slow', 'quick', 'accepted']);
    expect(asked.sort()).toEqual(['ada breaks', 'ada quick', 'ada refused', 'ada slow']);
    expect(await explanations(rig)).toEqual([
      'the authoriser denies it: not today',
      'the authoriser failed: out of order',
      expect.stringContaining('"deny-1"'),
    ]);
  });

  it('denies by being silent or away', async () => {
    const rig = await startRig();
    const away = `127.0.0.1:${await freePort()}`;

    for (const spec of [
      `"${await serveAuthoriser(() => {})}", timeout: 50ms`,
      `"${away}", timeout: 30s`,
    ]) {
      await rig.protect(`authoriser: { address: ${spec} }`);
      await rig.send('hello');
      expect(await rig.passed()).toEqual([]);
    }

    expect(await explanations(rig)).toEqual([
      'the authoriser did not answer within 50 ms',
      `the authoriser failed: ${away} is unavailable`,
    ]);
  });

  it('is not waited for by a proxy that stops, and is asked again by the next', async () => {
    const [rig, calls] = [await startRig(), []];
    const address = await serveAuthoriser((call, answer) => {
      if (calls.push(call) > 1) answer(null, { allow: true });
    });
    await rig.protect(`authoriser: { address: "${address}", timeout: 30s }`);
    await rig.send('hello');
    await expect.poll(() => calls).toHaveLength(1);

    const stopped = rig.stopProxy();
    await expect.poll(() => calls[0].cancelled).toBe(true);
    await stopped;
    await rig.startProxy();

    expect(await rig.passed()).toEqual(['hello']);
  });

  it('is called over TLS, and only with a certificate from its authority', async () => {
    const [rig, authority, other] = [
      await startRig(),
      await createAuthority(),
      await createAuthority(),
    ];
    const { cert, key } = await issueCertificate(authority, ['127.0.0.1']);
    const credentials = ServerCredentials.createSsl(null, [
      { cert_chain: Buffer.from(cert), private_key: Buffer.from(key) },
    ]);
    const address = await serveAuthoriser(
      (_, answer) => answer(null, { allow: true }),
      credentials,
    );

    for (const [text, { cert: ca }] of Object.entries({ other, authority })) {
      await rig.protect(JSON.stringify({ authoriser: { address, ca, timeout: '30s' } }));
      await rig.send(text);
      await rig.passed();
    }

    expect(await rig.passed()).toEqual(['authority']);
  });

  it("must be in the operator's networks", async () => {
    const rig = await startRig({ authoriserNetworks: '127.0.0.2' });
    const address = await serveAuthoriser(() => expect.unreachable());

    await expect(rig.protect(`authoriser: { address: "${address}" }`)).rejects.toThrow(
      'outside --authoriser-networks',
    );
  });
});

describe('signatures', () => {
  /** Reads ada's mail as the SDK does, from a transport that passes it through `tamper`. */
  async function read(rig, { tamper = (deliveries) => deliveries, isRequired = false } = {}) {
    const transport = {
      ...rig.transport,
      async *receiveMessages(...call) {
        for await (const response of rig.transport.receiveMessages(...call))
          yield { ...response, deliveries: tamper(structuredClone(response.deliveries)) };
      },
    };
    const [handled, producer] = [[], new Producer(transport)];
    const signatures = new SignatureCheck(rig.proxy, 'ada', { isRequired, report() {} });
    const onMail = (mail) => handled.push(...textsOf(mail));
    const reader = new InboxReader(transport, producer, {
      request: { agent: 'ada' },
      signatures,
      onMail,
      onEnd() {},
    });
    onTestFinished(() => reader.close().then(() => producer.close(0)));
    await reader.open();
    return handled;
  }
  const refusedTexts = async ({ transport }) =>
    textsOf((await transport.listDeadLetters({})).deadLetters);

  /** Every text, number and list in the message, as a function that changes just that. */
  function* changesTo(value, path = []) {
    for (const [key, inner] of Object.entries(value)) {
      const set = (changed) => (message) =>
        (path.reduce((at, step) => at[step], message)[key] = changed);
      if (Array.isArray(inner)) yield set(inner.slice(1));
      if (typeof inner === 'object') yield* changesTo(inner, [...path, key]);
      else yield set(typeof inner === 'boolean' ? !inner : inner + 1);
    }
  }

  it('cover every part of a message', async () => {
    const rig = await startRig();
    await rig.protect();
    const parameters = [{ name: 'act', value: textValue('wave') }];
    await rig.send('sample', { parameters });
    await rig.passed();
    const changes = [
      ...changesTo((await rig.mail())[0].message),
      (message) => delete message.signature,
    ];
    const forged = changes.map((_, n) => `forged ${n}`);
    for (const text of [...forged, 'honest']) await rig.send(text, { parameters });

    const handled = await read(rig, {
      tamper: (deliveries) =>
        deliveries.filter(({ position, message }) => (changes[position - 2]?.(message), true)),
    });

    expect(changes.length).toBeGreaterThan(25);
    await expect.poll(() => handled).toEqual(['sample', 'honest']);
    await expect.poll(() => refusedTexts(rig)).toEqual(forged);
  });

  it('are as the docs describe them, for each kind of value and of addressing', async () => {
    const rig = await startRig();
    const { transport } = rig;
    await rig.protect();
    await transport.createInbox({ agent: 'ada', inbox: 'copies' });
    const subscriptions = [
      {
        id: '',
        pattern: '(* . *)',
        ownCopy: false,
        allTraffic: true,
        partition: 0,
        partitionCount: 0,
      },
    ];
    await transport.subscribe({ agent: 'ada', inbox: 'copies', subscriptions });
    const values = [
      textValue('né 🙂'),
      { text: 'a|b', bare: true },
      { kqml: '(a "b")', bare: false },
      { json: '{"a":1}', bare: false },
      { data: Buffer.from([0xff, 0xfe, 0, 1]), bare: false },
      null,
    ];
    const parameters = values.slice(0, -1).map((value, n) => ({ name: `p${n}`, value }));
    for (const content of values) await rig.send('', { content, parameters, replyByMs: 2 ** 45 });
    await transport.sendMessage({
      envelope: createEnvelope({ performative: 'tell', sender: 'bob', ontology: 'news' }),
      options: sendOptions({ broadcast: true, ttlMs: 60_000 }),
    });
    await rig.passed();
    const { keys } = await rig.proxy.getSigningKeys({ name: 'ada' });

    for (const inbox of ['', 'copies']) {
      const { inboxId, deliveries } = await transport.pullMessages({ agent: 'ada', inbox });
      expect(deliveries).toHaveLength(values.length + 1);
      for (const one of deliveries)
        expect(one.message.signature).toBe(documentedSignature(keys, inboxId, one));
    }
  });

  it('tell a replay from a redelivery, with nothing remembered', async () => {
    const rig = await startRig();
    await rig.protect();
    for (const text of ['pay', 'placeholder', 'last']) await rig.send(text);
    await rig.passed();
    const [pay] = await rig.mail();

    const first = await read(rig, {
      tamper: (deliveries) =>
        deliveries.map((one) => (one.position === 2 ? { ...pay, position: 2 } : one)),
    });
    await expect.poll(() => refusedTexts(rig)).toHaveLength(1);
    const second = await read(rig);

    await expect
      .poll(() => [first, second])
      .toEqual([
        ['pay', 'last'],
        ['pay', 'last'],
      ]);
  });

  it('hold across rotations, by hand and by age, until the earlier keys are discarded', async () => {
    const rig = await startRig();
    const keyId = async () => (await rig.proxy.getProtection({ name: 'ada' })).protection.keyId;
    await rig.protect();
    await rig.send('leaked');
    await rig.passed();
    await rig.proxy.rotateSigningKey({ name: 'ada', discardEarlier: true });
    await rig.send('first');
    await rig.passed();
    const before = await keyId();
    rig.clock.advance(31 * 86_400_000);
    await expect.poll(keyId).not.toBe(before);
    await rig.send('second');
    const handled = await read(rig);
    await rig.passed();
    await rig.proxy.rotateSigningKey({ name: 'ada' });
    await rig.send('third');

    await expect.poll(() => handled).toEqual(['first', 'second', 'third']);
    expect(
      new Set((await rig.mail()).map(({ message }) => message.signature.split('.')[0])).size,
    ).toBe(3);
  });

  it('are no longer asked for once the protection ends, unless the agent insists', async () => {
    const rig = await startRig();
    await rig.protect();
    const handled = await read(rig);
    await rig.send('signed');
    await expect.poll(() => handled).toEqual(['signed']);

    await rig.proxy.unprotectAgent({ name: 'ada' });
    await rig.send('plain');
    await expect.poll(() => handled).toEqual(['signed', 'plain']);
    const insisting = await read(rig, { isRequired: true });

    await expect.poll(() => refusedTexts(rig)).toEqual(['signed', 'plain']);
    expect(insisting).toEqual([]);
  });

  it('are no longer asked for if the proxy falls as the protection ends', async () => {
    const rig = await startRig();
    await rig.stopProxy();
    await rig.startProxy({
      async setProtection(request) {
        await rig.asProxy.setProtection(request);
        if (request.revision === 0) throw new Error('cut off');
      },
    });
    await rig.protect();
    const handled = await read(rig);

    await expect(rig.proxy.unprotectAgent({ name: 'ada' })).rejects.toThrow('cut off');
    await rig.send('plain');

    await expect.poll(() => handled).toEqual(['plain']);
  });

  it('cost no mail that was on its way to the agent when it was protected', async () => {
    const rig = await startRig();
    await rig.send('early');
    const handled = [];
    const producer = new Producer(rig.transport);
    const signatures = new SignatureCheck(rig.proxy, 'ada', {
      report: () => handled.push('refused'),
    });
    async function* receiveMessages(...call) {
      for await (const response of rig.transport.receiveMessages(...call)) {
        if (response.deliveries.some(({ message }) => !message.signature)) {
          await rig.protect();
          // As another of the agent's inboxes would, by being opened now.
          signatures.expect();
        }
        yield response;
      }
    }
    const reader = new InboxReader({ ...rig.transport, receiveMessages }, producer, {
      request: { agent: 'ada' },
      signatures,
      onMail: (mail) => handled.push(...textsOf(mail)),
      onEnd() {},
    });
    onTestFinished(() => reader.close().then(() => producer.close(0)));
    await reader.open();
    await expect.poll(() => handled).toEqual(['refused']);
    await producer.flush();

    expect(await refusedTexts(rig)).toEqual([]);
    await expect.poll(() => (rig.clock.advance(100), handled)).toEqual(['refused', 'early']);
  });

  it('are still asked for if only the transport says that the protection has ended', async () => {
    const rig = await startRig();
    await rig.protect();
    await read(rig);

    await rig.asProxy.setProtection({ name: 'ada', revision: 0 });
    await rig.send('plain');

    await expect.poll(() => refusedTexts(rig)).toEqual(['plain']);
  });

  it('by a discarded key are refused after a minute, even by an agent that was idle', async () => {
    const rig = await startRig();
    await rig.protect();
    await rig.send('leaked');
    await rig.passed();
    const { inboxId } = await rig.transport.pullMessages({ agent: 'ada' });
    const mail = (await rig.mail()).map((one) => ({ ...one, inboxId }));
    const check = new SignatureCheck(rig.proxy, 'ada', { report() {} });
    const { signal } = new AbortController();
    expect([await check.refuse(mail, signal), check.isAllGood(mail)]).toEqual([[], true]);
    await rig.proxy.rotateSigningKey({ name: 'ada', discardEarlier: true });

    const now = vi.spyOn(performance, 'now').mockReturnValue(performance.now() + 60_001);
    const isBelieved = check.isAllGood(mail);
    now.mockRestore();

    expect([isBelieved, await check.refuse(mail, signal)]).toEqual([false, mail]);
  });

  it("in CASA's form have numbers that only rise, across replicas, restarts and protections", async () => {
    const [rig, casaKey] = [await startRig(), Buffer.from('a shared secret')];
    const agent = new SignatureChecker(casaKey);
    const frame = { performative: 'request', act: 'ping', sender: 'casa://h:1/bob' };
    const sign = async (proxy) => {
      for (const signature of (await proxy.signCasaFrames({ name: 'ada', frames: [frame, frame] }))
        .signatures)
        expect(
          agent.accept(new CasaMessage('request', Object.entries({ ...frame, signature }))),
        ).toBeDefined();
    };
    await rig.protect('', { casaKey });
    const { proxy: first, stopProxy, context } = rig;
    await rig.startProxy();

    for (const proxy of [first, rig.proxy, first]) await sign(proxy);
    await stopProxy();
    await rig.proxy.unprotectAgent({ name: 'ada' });
    await rig.protect('', { casaKey });
    await sign(rig.proxy);

    expect(agent.highest).toBe(8n);
    const { keys } = await rig.proxy.getSigningKeys({ name: 'ada' });
    const shown = JSON.stringify([
      context.logs,
      rig.context.logs,
      await rig.proxy.listProtections({}),
      await rig.protect(),
    ]);
    expect(shown).toContain('"casaCounter":8');
    for (const key of [casaKey, ...Object.values(keys)])
      for (const form of [key.toString('hex'), key.toString('base64'), key.join()])
        expect(shown).not.toContain(form);
  });
});
