import { expect, it } from 'vitest';
import { dueTime } from './brokering.js';

const ACCEPTED = 1_000_000;
const DEFAULT_MS = 25_000;

it.each([
  ['a fifth before a near reply-by', { replyBy: 1000 }, 800],
  ['2 s before a far one', { replyBy: 60_000 }, 58_000],
  ['by the time to live, if that ends first', { replyBy: 60_000, expiry: 500 }, 400],
  ['no later for having waited in the mailbox', { replyBy: 1000, now: 700 }, 800],
  ['within a day', { replyBy: 2 ** 40 }, 86_400_000],
  ['by the default, from when it is read', { now: 700 }, 700 + DEFAULT_MS],
])('a brokering is due %s', (_, { replyBy, expiry, now = 0 }, expected) => {
  const at = (offsetMs) => (offsetMs ? ACCEPTED + offsetMs : 0);
  const mail = { acceptedAtMs: ACCEPTED, expiresAtMs: at(expiry) };

  expect(dueTime(mail, at(replyBy), ACCEPTED + now, DEFAULT_MS)).toBe(ACCEPTED + expected);
});
