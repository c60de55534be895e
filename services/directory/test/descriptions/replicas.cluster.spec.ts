import { expect, it } from 'vitest';
import { startBook } from './harness.mjs';

it('promise 6: watchers on two replicas see the writes of both in one order, with no gaps', async () => {
  const first = await startBook();
  const books = [first, await first.replica()];
  const watches = await Promise.all(books.map((book) => book.watch()));

  await Promise.all(
    Array.from({ length: 8 }, async (_, writer) => {
      for (let n = 0; n < 25; n++) {
        await books[writer % 2].register(`agent-${writer}`, { version: String(n) });
        expect((await books[(writer + 1) % 2].get(`agent-${writer}`)).version).toBe(String(n));
      }
    }),
  );

  const cursors = Array.from({ length: 200 }, (_, n) => n + 1);
  for (const events of watches)
    await first.inTime(() => events().map(({ cursor }) => cursor)).toEqual(cursors);
  expect(watches[0]()).toEqual(watches[1]());
});
