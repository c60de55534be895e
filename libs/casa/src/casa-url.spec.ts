import fc from 'fast-check';
import { expect, it } from 'vitest';
import { anyText, outcomeOf, seeded, urls } from '../test/support.mjs';
import { CasaError } from './casa-error.js';
import { CasaUrl } from './casa-url.js';

const isLisp = ({ input }) => input.startsWith('(');
const merge = (text: string, known: string) =>
  CasaUrl.parse(text).mergedInto(CasaUrl.parse(known)).toString();

it.each(urls.parse.filter((url) => !url.error && !isLisp(url)))(
  'reads $input as CASA does',
  ({ input, emitted, ...fields }) => {
    const url = CasaUrl.parse(input);

    expect({ ...url }).toEqual(
      Object.fromEntries(Object.entries(fields).map(([key, value]) => [key, value ?? undefined])),
    );
    expect(url.toString()).toBe(emitted);
  },
);

it.each(urls.parse.filter(({ error }) => error))(
  'refuses $input as CASA does',
  ({ input, error }) => {
    expect(outcomeOf(() => CasaUrl.parse(input))).toMatchObject({ name: 'CasaError', kind: error });
  },
);

it.each([...urls.parse.filter(isLisp), { input: ' (+ 1 2)' }])(
  'unlike CASA, refuses the Lisp address $input and never evaluates it',
  ({ input }) => expect(() => CasaUrl.parse(input)).toThrow(/is Lisp, which is never evaluated/),
);

it.each([
  ['', 'it is empty'],
  ['http://h/a', 'scheme'],
  ['casa://[::1]:1', 'IPv6'],
  ['casa://a b/c', 'host'],
  ['casa://h:x', 'port'],
  ['casa://h:4294967296', 'port'],
  ['casa://h/a:b', 'no port'],
])('says what is wrong with %j', (text, cause) => {
  expect(() => CasaUrl.parse(text)).toThrow(cause);
});

it('quotes only the start of a long address in an error', () => {
  expect(outcomeOf(() => CasaUrl.parse('!'.repeat(100_000))).message.length).toBeLessThan(250);
});

it('puts an address without a host on the given local host', () => {
  expect(CasaUrl.parse('9000', '192.0.2.7').toString()).toBe('casa://192.0.2.7:9000');
});

it('reads indirect, and a proxy address with a user and a port', () => {
  expect(CasaUrl.parse('/a?indirect&via=casa://u@h:1/b')).toMatchObject({
    user: '',
    indirect: true,
    via: 'casa://u@h:1/b',
  });
});

it.each(urls.equality)('compares $a and $b as CASA does', ({ a, b, equal }) => {
  expect(CasaUrl.parse(a).equals(CasaUrl.parse(b))).toBe(equal);
  expect(CasaUrl.parse(b).equals(CasaUrl.parse(a))).toBe(equal);
});

it.each(urls.merging)('merges $second as CASA does', ({ first, second, secondEmitted }) => {
  expect(merge(second, first)).toBe(secondEmitted);
});

it('fills the blanks of the known URL', () => {
  expect(merge('u@h:1/type/a#f?lac=2', 'h/a')).toBe('casa://u@h:1/type/a#f?lac=2');
});

it('does not merge into the URL of another agent', () => {
  expect(merge('h:1/a', 'u@h:1/b')).toBe('casa://h:1/a');
});

it('gives a CasaError or a URL that reads back the same for any text', () => {
  const prefix = fc.constantFrom('', 'casa://', 'h:', '/', 'casa://u@h:1/', 'h?');
  fc.assert(
    fc.property(prefix, anyText, (start, rest) => {
      const outcome = outcomeOf(() => CasaUrl.parse(start + rest));

      if (outcome instanceof CasaUrl) expect(CasaUrl.parse(outcome.toString())).toEqual(outcome);
      else expect(outcome).toBeInstanceOf(CasaError);
    }),
    seeded,
  );
});
