import { describe, expect, it } from 'vitest';
import { byteByByte, patternCases, readChunks } from '../test/support.mjs';
import { KqmlError, parseMessage, Pattern, PatternIndex } from './index.js';

const context = { groupsOf: (name) => (name.toUpperCase() === 'DECKHAND' ? ['CREW'] : []) };

/** What the pattern says by itself, and what an index that holds it says. */
function verdicts(pattern, message) {
  const index = new PatternIndex();
  index.add(pattern, 'found');
  return [pattern.matches(message, context), index.match(message, context).includes('found')];
}

describe('Pattern', () => {
  it.each(patternCases)('$id: $pattern on $message', ({ pattern, message, matches }) => {
    expect(verdicts(Pattern.parse(pattern), parseMessage(message))).toEqual([matches, matches]);
  });

  it.each(patternCases)('$id, fed a byte at a time', ({ pattern, message, matches }) => {
    const [subscribe, sent] = readChunks(byteByByte(`(subscribe :content ${pattern})${message}`));

    expect(verdicts(new Pattern(subscribe.get('content')), sent)).toEqual([matches, matches]);
  });

  it.each([
    ['(tell &key :content "Done")', '(tell :content "done")', false],
    ["(tell &key :content '(a *))", "(tell :content '(A b))", true],
    ["(tell &key :content 'a)", '(tell :content `a)', false],
    ['(tell &key :content ())', '(tell :content ())', true],
    ['(tell :content (a () *))', '(tell :content (a () ()))', true],
    ['(tell &key :content ())', '(tell :content (a))', false],
    ['(tell &key :content ())', '(tell)', false],
    ['()', '(tell)', false],
    ['(tell &key :content 2)', '(tell :content (a b))', false],
    ['(tell &key :sender pump)', '(tell :content :sender :sender pump)', true],
    ['(tell &key :a 2)', '(tell :a 1 :a 2)', false],
    ['(tell :sender crew)', '(tell :sender Deckhand)', true],
    ['(tell &key :receiver crew)', '(tell :receiver deckhand)', false],
    ['(tell &key :content (a &key :sender crew))', '(tell :content (a :sender deckhand))', false],
  ])('%s on %s is %s', (pattern, message, matches) => {
    expect(verdicts(Pattern.parse(pattern), parseMessage(message))).toEqual([matches, matches]);
  });

  it('has one key for all spacings and cases of its words, and keeps its spelling', () => {
    const pattern = Pattern.parse('( Tell  &key :content "a" )');

    expect(pattern.key).toBe(Pattern.parse('(TELL &KEY :Content "a")').key);
    expect(pattern.key).not.toBe(Pattern.parse('(tell &key :content "A")').key);
    expect(String(pattern)).toBe('(Tell &key :content "a")');
  });

  it('must be a list', () => {
    expect(() => Pattern.parse('tell')).toThrow('pattern is not a list: tell');
  });

  it('must be printable, or it would share a key with another', () => {
    expect(() => new Pattern(['tell . *'])).toThrow(KqmlError);
  });
});
