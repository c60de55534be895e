import { Buffer, constants, isUtf8 } from 'node:buffer';
import { ByteBuffer } from '@entente/bytes';
import { CasaError } from './casa-error.js';

/** CASA has no limit, and a header can announce 4 GiB. */
const DEFAULT_MAX_BYTES = 16 * 1024 * 1024;

const SIGNATURE: readonly [number, number, number, number] = [0xa6, 0xb4, 0x55, 0x21];

/** The signature, then the body's length in bytes as a big-endian 32-bit number. */
const HEADER_BYTES = 8;

/** Frames one message. UTF-8 cannot carry a lone surrogate, so one is sent as U+FFFD. */
export function encodeFrame(body: string): Buffer {
  const length = Buffer.byteLength(body);
  const frame = Buffer.allocUnsafe(HEADER_BYTES + length);
  frame.set(SIGNATURE);
  frame.writeUInt32BE(length, SIGNATURE.length);
  frame.write(body, HEADER_BYTES);
  return frame;
}

export interface FrameReaderOptions {
  /** The longest body accepted. Defaults to 16 MiB. */
  readonly maxBytes?: number;
}

/** Turns the bytes of one connection back into frame bodies, however they were cut up. */
export class FrameReader {
  private readonly maxBytes: number;
  private readonly body = new ByteBuffer();
  private headerBytesRead = 0;
  private bodyBytes = 0;
  private bodyBytesLeft = 0;
  private isInStrayRun = false;

  constructor({ maxBytes = DEFAULT_MAX_BYTES }: FrameReaderOptions = {}) {
    if (!(maxBytes >= 0)) {
      throw new CasaError('limit', `maxBytes must be 0 or more, not ${maxBytes}`);
    }
    // Decoding a longer body would throw.
    this.maxBytes = Math.min(maxBytes, constants.MAX_STRING_LENGTH);
  }

  /** Whether ending the stream here would cut short a header or a body, even a refused one. */
  get isMidFrame(): boolean {
    return this.headerBytesRead > 0 || this.bodyBytesLeft > 0;
  }

  /** The bodies and errors that `bytes` brings, in stream order. Never throws or keeps `bytes`. */
  push(bytes: Uint8Array): (string | CasaError)[] {
    const results: (string | CasaError)[] = [];
    let at = 0;
    while (at < bytes.length) {
      let result: string | CasaError | undefined;
      if (this.bodyBytesLeft > 0) {
        const piece = bytes.subarray(at, at + this.bodyBytesLeft);
        at += piece.length;
        result = this.readBody(piece);
      } else if (this.headerBytesRead < SIGNATURE.length) {
        result = this.readSignature(bytes[at++]!);
      } else {
        result = this.readLength(bytes[at++]!);
      }
      if (result !== undefined) results.push(result);
    }
    return results;
  }

  private readSignature(byte: number): CasaError | undefined {
    if (byte === SIGNATURE[this.headerBytesRead]) {
      if (++this.headerBytesRead === SIGNATURE.length) {
        this.isInStrayRun = false;
        this.bodyBytes = 0;
      }
      return undefined;
    }
    // The signature's bytes all differ, so only the byte that broke a match can start another.
    this.headerBytesRead = byte === SIGNATURE[0] ? 1 : 0;
    if (this.isInStrayRun) return undefined;
    this.isInStrayRun = true;
    return new CasaError('stray-bytes', 'Stray bytes where a frame signature was expected');
  }

  private readLength(byte: number): string | CasaError | undefined {
    // A shift would turn lengths from 2 GiB up negative.
    this.bodyBytes = this.bodyBytes * 256 + byte;
    if (++this.headerBytesRead < HEADER_BYTES) return undefined;
    this.headerBytesRead = 0;
    this.bodyBytesLeft = this.bodyBytes;
    if (this.bodyBytes > this.maxBytes) {
      return new CasaError(
        'limit',
        `A frame of ${this.bodyBytes} bytes is over the limit of ${this.maxBytes}`,
      );
    }
    return this.bodyBytes === 0 ? '' : undefined;
  }

  private readBody(piece: Uint8Array): string | CasaError | undefined {
    this.bodyBytesLeft -= piece.length;
    if (this.bodyBytes > this.maxBytes) return undefined;
    // Most bodies arrive whole and need no copy.
    if (piece.length === this.bodyBytes) return decode(piece);
    this.body.append(piece, this.bodyBytes);
    return this.bodyBytesLeft === 0 ? decode(this.body.take()) : undefined;
  }
}

function decode(body: Uint8Array): string | CasaError {
  if (!isUtf8(body)) {
    return new CasaError('encoding', `A frame body of ${body.length} bytes is not UTF-8`);
  }
  return Buffer.from(body.buffer, body.byteOffset, body.length).toString();
}
