import { connect, kqml } from '@entente/agent';
import { parseStatus } from '@entente/casa';
import { parseMessage, print } from '@entente/kqml';
import { expect, it, onTestFinished } from 'vitest';
import { CasaPeer, gatewayUrl } from '../support/casa-peer.js';
import { IS_SECURE } from '../support/deployment.js';
import { startPlatform } from '../support/platform.js';
import { TripsClient } from '../support/trips-client.js';

/** What the Java, Python and Lisp readers of TRIPS all take as one word. */
const PLAIN_WORD = /^[a-z][\w-]*$/i;

it('holds conversations with an SDK agent that writes only handlers and ask', async () => {
  const platform = await startPlatform();
  const agent = await connect({ server: platform.server, name: 'greeter' });
  onTestFinished(() => agent.close());
  const facts = [];
  agent.on('inform', ({ text }) => void facts.push(text));
  agent.on('request', ({ text }) => {
    if (text === 'nobody') throw new Error('there is nobody to greet');
    return `Hello, ${text}`;
  });
  await agent.start();
  const alice = await CasaPeer.start('alice');
  const greeter = gatewayUrl(platform.casaPort(), 'greeter');

  alice.send('inform', greeter, { content: '(colour sky blue)' });
  alice.send('request', greeter, { act: 'greet', content: '"Ann"' });
  expect((await alice.result()).get('content')).toBe('"Hello, Ann"');
  expect(facts).toEqual(['(colour sky blue)']);

  alice.send('request', greeter, { act: 'greet', content: 'nobody' });
  // In secure mode a legacy agent is a stranger, who is not told an exception's text.
  expect(parseStatus((await alice.result()).get('content')).explanation).toContain(
    IS_SECURE ? 'under the reference' : 'nobody to',
  );

  const question = { receiver: 'alice', content: kqml`(+ 1 2)`, parameters: { act: 'execute' } };
  const answer = agent.ask(question);
  const request = await alice.next('request');
  expect(request.get('act')).toBe('execute');
  alice.perform(request, { content: '"3"' });
  expect((await answer).content).toBe('3');
  await alice.next('agree');

  const refused = expect(agent.ask(question)).rejects.toThrow('refuse');
  alice.answer(await alice.next('request'), 'refuse');
  await refused;

  alice.send('subscribe', greeter, { content: '(colour leaf ?x)' });
  await alice.next('agree');
  await expect.poll(async () => (await agent.publish(kqml`(colour leaf red)`)).reached).toBe('all');
  expect((await alice.next('inform-ref')).get('content')).toBe('(colour leaf red)');
});

it('holds a request and its reply with a TRIPS module, in each direction', async () => {
  const platform = await startPlatform();
  const module = await TripsClient.register(platform.kqmlPort(1), 'PARSER');
  const alice = await CasaPeer.start('alice');
  const read = async () => {
    const { performative, elements } = parseMessage(await module.next());
    const fields = { performative };
    for (let at = 1; at < elements.length; at += 2)
      fields[elements[at].slice(1).toLowerCase()] = print(elements[at + 1]);
    return fields;
  };

  alice.send('request', gatewayUrl(platform.casaPort(), 'parser'), {
    act: 'get|tree',
    content: '["a (b", "c"]',
    from: alice.url,
  });
  const request = await read();
  expect(request).toMatchObject({
    performative: 'request',
    sender: 'alice',
    'reply-with': expect.stringMatching(PLAIN_WORD),
    'conversation-id': expect.stringMatching(PLAIN_WORD),
    act: '"get|tree"',
    content: '"[\\"a (b\\", \\"c\\"]"',
    from: `"${alice.url}"`,
  });
  // A Lisp module gives every word back in upper case.
  const label = request['reply-with'].toUpperCase();
  module.send(`(REPLY :RECEIVER ALICE :IN-REPLY-TO ${label} :CONTENT (TREE :ROOT ONT::SAY))`);
  expect((await alice.result()).get('content')).toBe('(TREE :ROOT ONT::SAY)');

  module.send('(REQUEST :RECEIVER ALICE :REPLY-WITH IO-6 :ACT execute :CONTENT (say |a)|))');
  expect(await read()).toMatchObject({ comment: expect.stringContaining('CASA would misread') });
  module.send('(REQUEST :RECEIVER ALICE :REPLY-WITH IO-7 :ACT execute :CONTENT (say |a|))');
  const asked = await alice.next('request');
  expect([asked.get('act'), asked.get('content')]).toEqual(['execute', '(say |a|)']);
  alice.perform(asked, { language: 'casa.*', content: '(said "a)")' });
  const reply = await read();
  expect(reply).toMatchObject({
    performative: 'reply',
    sender: 'alice',
    'in-reply-to': 'IO-7',
    content: '(said "a)")',
  });
  expect(Object.keys(reply)).not.toContain('act');
  await alice.next('agree');
});
