import { expect, it } from 'vitest';
import { ByteBuffer } from './index.js';

it('copies its pieces, and starts afresh once they are taken', () => {
  const held = new ByteBuffer();
  const piece = Buffer.alloc(1);
  for (const byte of Buffer.from('trickle')) held.append(piece.fill(byte), 4);

  const first = held.take();
  held.append(Buffer.from('next'));

  expect([String(first), String(held.take()), held.length]).toEqual(['trickle', 'next', 0]);
});

it('makes no more room than is expected', () => {
  const held = new ByteBuffer();
  held.append(Buffer.alloc(600_000), 1_000_000);
  held.append(Buffer.alloc(1), 1_000_000);

  expect(held.take().buffer.byteLength).toBe(1_000_000);
});
