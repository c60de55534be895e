import { NO_REPLY, RejectMessage } from '@entente/agent';
import { Identity } from '@entente/client/secure';
import { expect, it, onTestFinished } from 'vitest';
import { gate, texts } from '../sdk/support.js';
import { agentWith, newPath, securePlatform } from './support.js';

const platform = securePlatform();

/** Makes agents of one principal, whose names must start with its own. */
async function principal(prefix) {
  const options = { ...(await platform.invite(prefix)), credentials: await newPath() };
  return (name, more = {}) => agentWith({ ...options, name, ...more });
}

it("takes no answer from a principal that guesses a label, and one from the asked agent's delegate", async () => {
  const [a, b] = [await principal('a'), await principal('b')];
  const [asker, human, guesser] = [await a('a-asker'), await a('a-human'), await b('b-guesser')];
  const [first, second] = [gate(), gate()];
  await guesser.on('request', ({ replyWith }) => first.open(replyWith)).start();
  await human.on('request', () => (second.open(), NO_REPLY)).start();
  await asker.ask({ receiver: 'b-guesser' });
  const approval = asker.ask({ receiver: 'a-human' });
  await second.opened;
  const answer = { receiver: 'a-asker', inReplyTo: (await first.opened).replace(/1$/, '2') };
  const delegation = await human.delegate({ to: 'b-guesser', permissions: ['send'] });

  await guesser.send({ ...answer, content: { approved: true } });
  await (await b('b-guesser', { delegation })).send({ ...answer, content: { approved: false } });

  expect((await approval).content).toEqual({ approved: false });
});

it('lets a principal create only groups whose names it may take', async () => {
  const agent = await (await principal('c'))('c-joiner');
  await agent.start();

  await expect(agent.join('d-billing')).rejects.toMatchObject({ code: 'PERMISSION_DENIED' });
  await agent.join('c-team');

  expect(await agent.send({ receiver: 'c-team' })).toMatchObject({ receiverCount: 1 });
});

it("keeps an exception's text within its principal, and sends what is said on purpose", async () => {
  const [e, f] = [await principal('e'), await principal('f')];
  const log = [];
  const shop = await e('e-shop', { onError: ({ message }) => log.push(message) });
  const fail = ({ text }) => {
    throw text === 'meant' ? new RejectMessage('out of stock') : new Error('password hunter2');
  };
  shop.on('request', fail).on('stream-all', function* (message) {
    yield fail(message);
  });
  await shop.bid((call) => ({ bid: 1, perform: () => fail(call) })).start();
  const [own, other] = [await e(), await f()];
  const message = { receiver: 'e-shop' };

  const errors = await Promise.all(
    [
      other.ask(message),
      texts(other.stream(message)),
      texts(other.stream(message, { paced: true })),
      other.callForProposals(message, { choose: ([bid]) => bid }),
    ].map((call) => call.catch((error) => error.message)),
  );

  for (const error of errors) {
    expect(error).not.toContain('hunter2');
    const [, reference] = /reference (\S+)/.exec(error);
    expect(log.find((line) => line.includes(reference))).toContain('hunter2');
  }
  await expect(own.ask(message)).rejects.toThrow('hunter2');
  await expect(other.ask({ ...message, content: 'meant' })).rejects.toThrow('out of stock');
});

it('keeps a made-up name from others after its agent has gone, since answers may yet come', async () => {
  const gone = await (await principal('g'))();
  await gone.close();
  const identity = await Identity.open(await platform.invite('h'), undefined);
  onTestFinished(() => identity.close());
  const spec = { holdMs: 60_000, anonymous: true, dialect: '', attributes: {} };

  await expect(identity.transport.registerAgent({ name: gone.name, spec })).rejects.toThrow(
    /made up by another/,
  );
});
