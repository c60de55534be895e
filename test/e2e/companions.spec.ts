import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { kqmlValue } from '@entente/contracts';
import { parseMessage } from '@entente/kqml';
import { describe, expect, it } from 'vitest';
import { CompanionsAgent } from '../support/companions-agent.js';
import { crashGateways, jatlitePorts, sharePlatform } from '../support/dialect-platform.js';
import { JatliteClient } from '../support/jatlite-client.js';
import { deadLetters, findAgent, GrpcMailbox } from '../support/over-grpc.js';
import { entente } from '../support/programs.js';
import { TripsClient } from '../support/trips-client.js';

let platform;
sharePlatform(
  { directory: true, proxy: true, settings: { companionsPing: '1s' } },
  (started) => (platform = started),
);

const register = (name, options) => CompanionsAgent.register(platform.casaPort(0), name, options);
const isOnline = (name) =>
  expect.poll(async () => (await findAgent(platform, name))?.connected, { timeout: 20_000 });

describe('the recording of a Pythonian agent', () => {
  const steps = readFileSync(
    new URL('../../fixtures/kqml/wire/companions-pythonian.jsonl', import.meta.url),
    'utf8',
  )
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
    .filter(({ text }) => text)
    .map((step) => ({ ...step, text: step.text.trim() }));

  it('replays, with the other agents behind the gateway', async () => {
    const gauge = await CompanionsAgent.start(platform.casaPort(0), 'Gauge');
    const others = {
      reasoner: await register('reasoner'),
      'session-reasoner': await register('session-reasoner'),
    };
    // The gateway chooses its own pings, and gets the answer that was recorded.
    const { text: update } = steps.find(({ text }) => text.startsWith('(update'));
    gauge.answerPing = (label) => update.replace('p1', label);
    let delivered = 0;

    for (const { connection, direction, text } of steps) {
      const receiver = parseMessage(text).get(':receiver');
      if (direction === 'from-facilitator') {
        if (!receiver) continue;
        await others.reasoner.send(text);
        expect(await gauge.next()).toBe(text);
        delivered++;
      } else if (connection.startsWith('agent-dialled')) {
        expect(await gauge.send(text.replaceAll('8950', gauge.port))).toBe('');
        if (receiver === 'facilitator' || text.endsWith(':content :ok :receiver reasoner)'))
          continue;
        expect(await others[receiver].next()).toBe(text.replace('"Gauge"', 'Gauge'));
        delivered++;
      }
    }

    expect(delivered).toBe(15);
    await expect.poll(() => gauge.pings, { timeout: 20_000 }).toBeGreaterThan(0);
    expect([...gauge.inbox, ...others.reasoner.inbox]).toEqual([]);
    expect(gauge.messagesPerConnection.filter((count) => count > 1)).toEqual([]);
    expect(await deadLetters(platform, 'facilitator')).toEqual([]);
  });
});

describe('a Companions agent', () => {
  it('shares the CASA port and the TRIPS port with TRIPS modules, and keeps its case', async () => {
    const module = await TripsClient.register(platform.casaPort(1), 'planner');
    const agent = await CompanionsAgent.register(platform.kqmlPort(0), 'CamelCase');

    module.send('(ask-one :receiver camelcase :reply-with q1 :content (levelOf Tank1 ?n))');
    expect(await agent.next()).toBe(
      '(ask-one :receiver camelcase :reply-with q1 :content (levelOf Tank1 ?n) :sender PLANNER)',
    );
    agent.gatewayPort = platform.casaPort(1);
    await agent.send('(error :sender "CamelCase" :content "no" :receiver PLANNER :in-reply-to q1)');

    expect(await module.next()).toBe(
      '(error :sender CamelCase :content "no" :receiver PLANNER :in-reply-to q1)',
    );
  });

  it('is found by what it advertises, and asked in the way that it serves', async () => {
    const [provider, client] = [await register('Tide'), await register('Harbour')];
    const ask = (id) => `(ask-all :receiver Tide :in-reply-to ${id} :content (heightAt ?port ?h))`;
    const head = '(advertise :sender Tide :receiver facilitator :reply-with';
    await provider.send(`${head} id1 :content ${ask('id1')})`);
    await provider.send(
      `${head} id2 :content (subscribe :receiver Tide :in-reply-to id2 :content ${ask('id2')}))`,
    );
    await provider.send(
      '(recommend-one :sender Tide :receiver facilitator :reply-with r :content (ask-all :content (heightAt Oban ?h)))',
    );
    expect(await provider.next()).toMatch(/^\(reply .*:in-reply-to r .*:content Tide\)$/);

    await client.send(
      '(broker-one :sender Harbour :receiver facilitator :reply-with b1 :content (ask-one :content (heightAt Oban ?h)))',
    );
    const asked = parseMessage(await provider.next());
    await provider.send(asked.reply('tell', { content: ['heightAt', 'Oban', '3'] }).toString());
    expect(await client.next()).toMatch(/^\(tell .*:content \(heightAt Oban 3\)/);

    await client.send(
      '(subscribe :sender Harbour :receiver facilitator :reply-with s1 :content (ask-all :content (heightAt ?port ?h)))',
    );
    expect(await provider.next()).toBe(
      '(subscribe :sender Harbour :reply-with s1 :content (ask-all :content (heightAt ?port ?h)) :receiver Tide)',
    );
  });

  it('sees the end of its registration, though it does not close its own side', async () => {
    const agent = await CompanionsAgent.start(platform.casaPort(0), 'Stock');
    const socket = connect({ host: '127.0.0.1', port: agent.gatewayPort, allowHalfOpen: true });

    socket.write(`(register :sender Stock :content ("socket://h" nil nil ${agent.port}))\n`);
    await once(socket.resume(), 'end');

    expect(await findAgent(platform, 'Stock')).toMatchObject({ connected: true });
    socket.destroy();
  });

  it("answers much later, on the question's connection or on the latest, and always as itself", async () => {
    const [slow, asker] = [await register('Slow'), await GrpcMailbox.open(platform, 'patient')];
    await register('Bystander');
    slow.held = { mail: [], all: [] };
    for (const replyWith of ['q1', 'q2', 'q3']) {
      await asker.send({ performative: 'ask-one', receiver: 'Slow', replyWith });
      await slow.next();
    }
    const { pings } = slow;
    await expect.poll(() => slow.pings, { timeout: 20_000 }).toBeGreaterThan(pings);

    for (const [socket, text, sender, inReplyTo] of [
      [slow.held.mail[0], '(tell :sender Slow', 'Slow', 'q1'],
      [slow.held.all.at(-1), '(error :comment "no"', 'Slow', 'q2'],
      [slow.held.mail[2], '(tell :sender Bystander', 'Bystander', 'q3'],
    ]) {
      socket.write(`${text} :receiver patient :in-reply-to ${inReplyTo})\n`);
      expect(await asker.next()).toMatchObject({
        envelope: { sender, inReplyTo },
        origin: { agent: 'Slow' },
      });
    }
  });

  it('is told by its name, even one outside ASCII', async () => {
    const agent = await register('Zähler');

    await agent.send('(tell :sender Zähler :receiver Zähler :content #2"äö)');

    expect(await agent.next()).toBe('(tell :sender Zähler :receiver Zähler :content "äö")');
    await agent.send('(unregister :sender Zähler :receiver facilitator)');
    expect(await findAgent(platform, 'Zähler')).toBeUndefined();
  });

  it('hears at its listener that a receiver is unknown', async () => {
    const agent = await register('Lonely');

    await agent.send('(achieve :sender Lonely :receiver Nobody :reply-with 7 :content (task))');

    expect(await agent.next()).toBe(
      '(error :sender facilitator :receiver Lonely :in-reply-to 7 :comment "unknown receiver: Nobody")',
    );
  });

  it('gets in order the mail that came while its listener was down, and the platform restarted', async () => {
    const [agent, writer] = [await register('Sleeper'), await GrpcMailbox.open(platform, 'waker')];
    await agent.stopListening();
    for (const n of ['1', '2', '3'])
      await writer.send({ receiver: 'Sleeper', content: kqmlValue(n) });
    await isOnline('Sleeper').toBe(false);
    await crashGateways(platform);

    await agent.listen();

    for (const n of ['1', '2', '3']) expect(await agent.next()).toContain(`:content ${n})`);
    await isOnline('Sleeper').toBe(true);
  });

  it("cannot have another kind of agent's name, the gateway's port, or the name of one on another host", async () => {
    await TripsClient.register(platform.kqmlPort(0), 'Parser');
    const holder = await register('Holder');
    const start = (name, options) => CompanionsAgent.start(platform.casaPort(1), name, options);
    const own = platform.casaPort(0);

    expect(await (await start('Parser')).register()).toContain('not a Companions agent');
    expect(await (await start('facilitator')).register()).toContain('belongs to the platform');
    expect(
      await holder.send(`(register :sender Loop :content ("socket://h:${own}" nil nil ${own}))`),
    ).toContain("is the gateway's");
    const rival = await start('Holder', { address: '127.0.0.2' });
    expect(await rival.register()).toContain('an agent on another host has the name');

    await holder.stopListening();
    expect(await rival.register()).toBe('');
  });

  it('gets no mail that was for the last agent on its port', async () => {
    const [first, writer] = [await register('First'), await GrpcMailbox.open(platform, 'mixer')];
    await first.stopListening();
    const second = await register('Second', { port: first.port });
    await isOnline('First').toBe(false);

    await writer.send({ receiver: 'First', content: kqmlValue('private') });
    await writer.send({ receiver: 'Second', content: kqmlValue('yours') });
    expect(await second.next()).toContain('yours');

    expect(await (await register('First')).next()).toContain('private');
    expect(second.inbox).toEqual([]);
  });

  it("cannot have a protected agent's port, until it really is the one that listens there", async () => {
    const guarded = await register('Guarded');
    await entente(['proxy', 'protect', 'Guarded'], platform.env).ended;
    const address = `("socket://h:${guarded.port}" nil nil ${guarded.port})`;

    expect(await guarded.send(`(register :sender Sly :content ${address})`)).toContain(
      'a protected agent listens on that port',
    );

    await guarded.stopListening();
    await register('Successor', { port: guarded.port });
  });

  it('cannot have the port of a protected agent of another dialect', async () => {
    const sly = await CompanionsAgent.start(platform.casaPort(0), 'Slyer');
    sly.answerPing = () => '(update :sender Applet)';
    const contact = `:host h :port ${sly.port}`;
    await JatliteClient.register(jatlitePorts(platform), 'Applet', { contact });
    await entente(['proxy', 'protect', 'Applet'], platform.env).ended;

    expect(await sly.register()).toContain('a protected agent listens on that port');
  });

  it('goes offline if it leaves pings unanswered, unless it answers by a new connection', async () => {
    const [hung, dotNet] = [await register('Hung'), await register('DotNet')];
    hung.answerPing = () => undefined;
    dotNet.gatewayPort = platform.casaPort(1);
    dotNet.answerPing = (label) => void dotNet.send(dotNet.update(label)).catch(() => {});

    await isOnline('Hung').toBe(false);

    await expect.poll(() => dotNet.pings, { timeout: 20_000 }).toBeGreaterThan(3);
    expect(platform.logs()).not.toContainEqual(
      expect.objectContaining({ agent: 'DotNet', cause: expect.anything() }),
    );
    const rival = await CompanionsAgent.start(platform.casaPort(0), 'DotNet', {
      address: '127.0.0.2',
    });
    expect(await rival.register()).toContain('an agent on another host has the name');
    await dotNet.stopListening();
  });

  it('ends with its hold, and whoever waits for its reply is told', async () => {
    await crashGateways(platform, { companionsHold: '1s', companionsPing: '1h' });
    const [gone, asker] = [await register('Gone'), await GrpcMailbox.open(platform, 'asker')];
    await gone.stopListening();

    await asker.send({ receiver: 'Gone', replyWith: 'q', content: kqmlValue('late') });

    expect((await asker.next()).envelope).toMatchObject({ performative: 'error', inReplyTo: 'q' });
    expect(await deadLetters(platform, 'Gone')).toMatchObject([{ text: 'late' }]);
  });

  it('is refused past the limit, even among many that come at once', async () => {
    const { agents } = await platform.transport.listAgents({ dialect: 'companions' });
    await Promise.allSettled(
      agents.map(({ name }) => platform.transport.unregisterAgent({ name })),
    );
    await crashGateways(platform, { maxCompanionsAgents: 2 });
    const crowd = [];
    for (const name of 'ABCDEF')
      crowd.push(await CompanionsAgent.start(platform.casaPort(0), name));

    const answers = await Promise.all(crowd.map((agent) => agent.register()));

    expect(answers.filter((answer) => !answer.includes('--max-companions-agents'))).toEqual([
      '',
      '',
    ]);
  });
});
