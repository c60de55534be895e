import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { nearKqml, outcomeOf, seeded, summary } from '../test/support.mjs';
import { checkExpression, KqmlError, parseExpression, parseMessage, print } from './index.js';

describe('parseExpression', () => {
  it.each([
    [' Word\n', 'Word'],
    ['HGNC::|12 \\| (34|', 'HGNC::|12 \\| (34|'],
    ['"a\\\\b\\n\\""', { string: 'a\\bn"' }],
    ['#2"🙂)', { string: '🙂)' }],
    ['\ufeff(nil ())', ['nil', []]],
    ['`(a ,b)', { quote: '`', of: ['a', { quote: ',', of: 'b' }] }],
  ])('reads %j', (text, expected) => {
    expect(parseExpression(text)).toEqual(expected);
  });

  it.each([
    ['', 'unfinished 1:1'],
    ['\n (a "b', 'unfinished 2:5'],
    ['|a', 'unfinished 1:1'],
    ['#3"ab', 'unfinished 1:1'],
    ["'", 'unfinished 1:1'],
    ['(ask :content (a b)\n', 'unfinished 1:20'],
    ['(ask :content (a (b)\n :reply-with q)', 'unfinished 1:21'],
    ['(ask :content (a ":sender (" :Receiver b', 'unfinished 1:29'],
    ['(ask :content (a :sender b) :receiver c', 'unfinished 1:40'],
    ['(forward :content (tell :receiver b :content c)', 'unfinished 1:48'],
    ['a b', 'malformed 1:3'],
    ['\ufeff)', 'malformed 1:1'],
    ['(a\r\n🙂 ,b)', 'malformed 2:3'],
    ['('.repeat(1001), 'limit 1:1001'],
    ["'".repeat(1001), 'limit 1:1001'],
  ])('refuses bad text with its kind and place (%#)', (text, expected) => {
    expect(summary(outcomeOf(() => parseExpression(text)))).toBe(expected);
  });

  it('reads and prints any depth that it is allowed, without overflowing the stack', () => {
    const text = '('.repeat(100_000) + ')'.repeat(100_000);

    expect(print(parseExpression(text, { maxDepth: Infinity }))).toBe(text);
  });
});

describe('checkExpression', () => {
  it('throws exactly what parseExpression throws', () => {
    fc.assert(
      fc.property(nearKqml, (text) => {
        const parsed = outcomeOf(() => parseExpression(text));
        const checked = outcomeOf(() => checkExpression(text));
        expect(checked).toEqual(parsed instanceof KqmlError ? parsed : undefined);
      }),
      { ...seeded, numRuns: 3000 },
    );
  });
});

describe('parseMessage', () => {
  it.each([
    ['ping', 'expected "(" to begin a message'],
    ['()', 'performative is an empty list'],
    ['("tell")', 'performative verb not a word: "tell"'],
    ['(tell (a) b)', 'performative element not a keyword: (a)'],
    ['(tell :content)', 'missing value for keyword: :content'],
    ['(ping)(ping)', 'unexpected text after the expression'],
  ])('says why %s is not one message', (text, reason) => {
    expect(outcomeOf(() => parseMessage(text))).toMatchObject({ kind: 'malformed', reason });
  });

  it.each([
    ['(tell :receiver bob\n  :content "hi)', '"hi)', 'a quotation mark is not closed'],
    ['(tell :content "hi :reply-with "q")', '"hi', 'a quotation mark is not closed'],
    [
      '(tell :language "x" :content hi" :reply-with "q")',
      '" :reply',
      'a quotation mark is not closed',
    ],
    ['(tell :content |a b)', '|a', 'a bar is not closed'],
    ['(tell :content #9"ab)', '#9', 'a string is shorter than its count'],
    ['(tell :receiver "🙂"\n  content "hi")', 'content', undefined],
    ['(tell :a `(b ,c) receiver: bob)', 'receiver:', undefined],
    ['(tell :receiver bob :content )', ':content', undefined],
    ['(tell :receiver\n  :content "hi")', ':receiver', ':receiver has no value'],
    [' ( "tell" :content hi)', '"tell"', undefined],
    ['(tell :content (a b :sender c)', ' :sender', 'a closing parenthesis is missing'],
  ])('points at the likely mistake in %j', (text, place, hint) => {
    const { line, column, ...error } = outcomeOf(() => parseMessage(text));
    const rest = [...text.split('\n')[line - 1]].slice(column - 1).join('');
    expect([rest.slice(0, place.length), error.hint]).toEqual([place, hint]);
  });

  it.each([
    ['"a\nb\x1b[2J"', '"a\\u000ab\\u001b[2J"'],
    ['x'.repeat(5000), `${'x'.repeat(80)}...`],
    [`${'x'.repeat(79)}🙂`, `${'x'.repeat(79)}\\ud83d...`],
  ])('shows a culprit on one short, printable line (%#)', (culprit, shown) => {
    expect(outcomeOf(() => parseMessage(`(tell ${culprit})`)).reason).toBe(
      `performative element not a keyword: ${shown}`,
    );
  });

  it('gives a message whose text is the printed form, however it was written', () => {
    fc.assert(
      fc.property(nearKqml, (value) => {
        const message = outcomeOf(() => parseMessage(`(tell :content (${value}))`));
        fc.pre(!(message instanceof KqmlError));
        expect(String(message)).toBe(print(message.elements));
      }),
      seeded,
    );
  });
});
