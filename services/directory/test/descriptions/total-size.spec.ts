import { expect, it } from 'vitest';
import { failsWith, startBook } from './harness.mjs';

it('refuses new and growing entries at its size, and lets the others come, go and shrink', async () => {
  const book = await startBook({ maxDirectorySize: '4KiB' });
  const full = failsWith('RESOURCE_EXHAUSTED', /--max-directory-size/);
  await book.register('small');
  await book.register('large', { attributes: { text: 'x'.repeat(5000) } });

  await expect(book.register('new')).rejects.toEqual(full);
  await expect(book.register('small', { attributes: { a: 'b' } })).rejects.toEqual(full);
  await book.open('small', 'run');
  await book.api.closePresence({ name: 'small', runId: 'run' });
  await book.register('large');
  await book.register('new');

  expect(await book.names({})).toEqual(['large', 'new', 'small']);
});
