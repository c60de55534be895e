import fc from 'fast-check';
import { expect, it } from 'vitest';
import { anyText, seeded } from '../test/support.mjs';
import { CasaUrl, decodeSegment, encodeSegment } from './casa-url.js';
import { isSafeValue } from './safety.js';

it('encodes what the syntax gives a meaning', () => {
  expect(encodeSegment('%/@:#? \n\0\x85\u2003"\'()\\')).toBe(
    '%25%2F%40%3A%23%3F%20%0A%00%C2%85%E2%80%83%22%27%28%29%5C',
  );
});

it('leaves other characters alone', () => {
  expect(encodeSegment('zoë-世界_😀.&=[]+')).toBe('zoë-世界_😀.&=[]+');
});

it.each(['%', '50%', '%2', '%zz', '%FF', '%C3', '%C0%80', '%ED%A0%80'])(
  'leaves the malformed escape %s, and still decodes its neighbours',
  (escape) => expect(decodeSegment(`%2f${escape}%c3%ab%F0%9F%98%80`)).toBe(`/${escape}ë😀`),
);

it('carries any name through a URL that is a safe value', () => {
  const names = anyText.filter((name) => name !== '');
  fc.assert(
    fc.property(names, fc.constantFrom('', ':9101'), (name, port) => {
      const text = `casa://192.0.2.7${port}/agents/${encodeSegment(name)}`;
      const url = CasaUrl.parse(text);

      expect(isSafeValue(text)).toBe(true);
      expect([url.toString(), url.directory, decodeSegment(url.name!)]).toEqual([
        text,
        'agents/',
        name,
      ]);
    }),
    seeded,
  );
});
