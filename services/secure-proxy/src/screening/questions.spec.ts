import { createEnvelope } from '@entente/contracts';
import { testContext } from '@entente/runtime/testing';
import { migrate, openDatabase } from '@entente/store';
import { scratchStore } from '@entente/store/testing';
import { expect, it, onTestFinished } from 'vitest';
import { PROXY_MIGRATIONS, PROXY_SCHEMA } from '../sql/migrations.js';
import { Questions } from './questions.js';

async function start(maxBytes = 1_000_000) {
  const { location, remove } = await scratchStore();
  const database = await openDatabase(location, PROXY_SCHEMA);
  onTestFinished(() => database.close().then(remove));
  await migrate(database, PROXY_MIGRATIONS);
  const { clock, log } = testContext(location);
  const questions = new Questions(database, clock, log, maxBytes);
  let position = 0;
  const pass = (screen, fields, screening, origin = {}) => {
    const message = {
      envelope: createEnvelope(fields),
      screening,
      origin,
      acceptedAtMs: clock.now(),
    };
    return questions.findReplies(screen, [{ position: ++position, message }]);
  };
  return {
    ask: (replyWith, names, screen = 1) =>
      pass(screen, { performative: 'ask-one', replyWith }, { inboxId: 0, names }),
    isReply: async (inReplyTo, origin, fields = {}, screen = 1) =>
      (await pass(screen, { performative: 'tell', inReplyTo, ...fields }, { inboxId: 9 }, origin))
        .size === 1,
  };
}

it('admits the answers of those who were asked, and of the platform if they prompted it', async () => {
  const { ask, isReply } = await start();
  await ask('q', ['Ann', 'bob']);
  const platform = { agent: 'facilitator', trust: 'TRUST_PLATFORM' };

  expect(await isReply('q', { agent: 'ann' })).toBe(true);
  expect(await isReply('q', { agent: 'bob' })).toBe(true);
  expect(await isReply('q', { agent: 'eve' })).toBe(false);
  expect(await isReply('q', platform)).toBe(true);
  expect(await isReply('q', { ...platform, promptedBy: 'bob' })).toBe(true);
  expect(await isReply('q', { ...platform, promptedBy: 'eve' })).toBe(false);
});

it('admits what the facilitator passes back, and those that it passes the question to', async () => {
  const { ask, isReply } = await start();
  await ask('q', ['facilitator']);
  const wrapper = { sender: 'facilitator', performative: 'forward' };

  expect(await isReply('q', { agent: 'ann' }, { sender: 'facilitator' })).toBe(true);
  expect(await isReply('q', { agent: 'ann' }, wrapper)).toBe(false);
  expect(await isReply('q', { agent: 'ann' })).toBe(false);
  await ask('q', ['ann']);
  expect(await isReply('q', { agent: 'ann' })).toBe(true);
});

it('forgets, at its limit, the oldest questions of the agent that has the most', async () => {
  const { ask, isReply } = await start(2048);
  await ask('quiet', ['ann'], 2);
  for (let n = 0; n < 30; n++) await ask(`q${n}`, ['ann']);

  expect(await isReply('q0', { agent: 'ann' })).toBe(false);
  expect(await isReply('q29', { agent: 'ann' })).toBe(true);
  expect(await isReply('quiet', { agent: 'ann' }, {}, 2)).toBe(true);
});
