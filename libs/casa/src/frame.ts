import { Buffer } from 'node:buffer';

export const SIGNATURE: readonly [number, number, number, number] = [0xa6, 0xb4, 0x55, 0x21];

/** The signature, then the body's length in bytes as a big-endian 32-bit number. */
export const HEADER_BYTES = 8;

/** Frames one message. UTF-8 cannot carry a lone surrogate, so one is sent as U+FFFD. */
export function encodeFrame(body: string): Buffer {
  const length = Buffer.byteLength(body);
  const frame = Buffer.allocUnsafe(HEADER_BYTES + length);
  frame.set(SIGNATURE);
  frame.writeUInt32BE(length, SIGNATURE.length);
  frame.write(body, HEADER_BYTES);
  return frame;
}
