import { expect, it } from 'vitest';
import { MAX_FILE_BYTES, MAX_TEXT_LENGTH, pageOf, textsOf } from './paging.js';

function allPages(pieces) {
  const pages = [pageOf(pieces, 0)];
  while (pages.at(-1).next !== undefined) pages.push(pageOf(pieces, pages.at(-1).next));
  return pages;
}

const image = (size) => ({
  bytes: Buffer.alloc(size, 'abcdefg'),
  mediaType: 'image/png',
  uri: 'x:y',
});

it('cuts text between characters, and loses none', () => {
  const text = `a${'😀'.repeat(MAX_TEXT_LENGTH)}`;

  const texts = allPages([{ text }]).flatMap(textsOf);

  expect(texts.join('')).toBe(text);
  expect(texts.filter((one) => one.length > MAX_TEXT_LENGTH || /\p{Cs}/u.test(one))).toEqual([]);
});

it('keeps a file whole for the next page, and slices one that no page can hold', () => {
  const large = image(MAX_FILE_BYTES + 1);

  const pages = allPages([{ text: 'see' }, image(10), image(MAX_FILE_BYTES), large]);

  const kinds = pages.map(({ blocks }) => blocks.map(({ type }) => type));
  expect(kinds).toEqual([['text', 'image'], ['image'], ['resource'], ['resource']]);
  const slices = pages.slice(2).map(({ blocks }) => Buffer.from(blocks[0].resource.blob, 'base64'));
  expect(Buffer.concat(slices).equals(large.bytes)).toBe(true);
});

it('bounds the number of blocks, and gives an empty file too', () => {
  const pages = allPages(Array.from({ length: 120 }, () => image(0)));

  expect(pages.map(({ blocks }) => blocks.length)).toEqual([50, 50, 20]);
});
