import { constants, isAscii } from 'node:buffer';
import { ByteBuffer } from '@entente/bytes';
import { BYTE_ORDER_MARK, LINE_FEED, OPEN } from './characters.js';
import { MISSING_CLOSE, NOT_A_MESSAGE, NOT_UTF8, UTF16, tooLarge, unfinished } from './faults.js';
import { Framer } from './framer.js';
import { KqmlError, shifted, toError, type Fault, type Position } from './kqml-error.js';
import { parseMessage, type KqmlMessage } from './message.js';
import { DEFAULT_MAX_DEPTH, type ParseOptions } from './parse.js';
import { CUT_SHORT, PENDING, UTF16_MARK, Utf8Decoder } from './utf8-decoder.js';

/** An unpaired quote or bar swallows all that follows, so a message must have some limit. */
const DEFAULT_MAX_BYTES = 16 * 1024 * 1024;

const REPLACEMENT_CHARACTER = 0xfffd;

export interface ReaderOptions extends ParseOptions {
  /** Default `utf8`. */
  readonly charset?: 'utf8' | 'latin1' | undefined;
  /** The size of the largest message, and so of the most that is buffered. Default 16 MiB. */
  readonly maxBytes?: number | undefined;
}

type Parse<Message> = (text: string, options: ParseOptions) => Message;

/**
 * Turns bytes, cut anywhere, into messages. The results do not depend on where the cuts fall.
 *
 * A bad item gives one error and is skipped whole; reading goes on with the next message.
 */
export class KqmlReader<Message = KqmlMessage> {
  readonly #charset: 'utf8' | 'latin1';
  readonly #maxBytes: number;
  readonly #parseOptions: ParseOptions;
  readonly #parseMessage: Parse<Message>;
  readonly #framer: Framer;
  readonly #held = new ByteBuffer();
  readonly #decoder = new Utf8Decoder();
  readonly #position = { line: 1, column: 1 };
  #messageStart: Position = { line: 1, column: 1 };
  /** Every line of UTF-16 is junk, and saying so once is enough. */
  #isInUtf16 = false;

  /** @param parse Takes the place of `parseMessage`, and throws what that would. */
  constructor(options: ReaderOptions = {}, parse = parseMessage as Parse<Message>) {
    const { charset = 'utf8', maxBytes = DEFAULT_MAX_BYTES } = options;
    const { maxDepth = DEFAULT_MAX_DEPTH } = options;
    if (charset !== 'utf8' && charset !== 'latin1') {
      throw new RangeError(`charset must be utf8 or latin1, not ${String(charset)}`);
    }
    if (!(maxBytes >= 1)) throw new RangeError(`maxBytes must be at least 1, not ${maxBytes}`);
    if (!(maxDepth >= 1)) throw new RangeError(`maxDepth must be at least 1, not ${maxDepth}`);
    this.#parseMessage = parse;
    this.#charset = charset;
    this.#maxBytes = Math.min(Math.floor(maxBytes), constants.MAX_STRING_LENGTH);
    this.#parseOptions = { maxDepth };
    this.#framer = new Framer(maxDepth, this.#maxBytes);
  }

  /** Whether the bytes so far stop inside a message, or inside a bad item that is being skipped. */
  get isMidMessage(): boolean {
    return this.#framer.isInItem || this.#decoder.isMidCharacter;
  }

  /** Returns the messages and errors that these bytes complete, in stream order. Never throws. */
  push(bytes: Uint8Array): (Message | KqmlError)[] {
    const chunk = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    const framer = this.#framer;
    const position = this.#position;
    const results: (Message | KqmlError)[] = [];
    let from = 0;
    let at = 0;
    let triesLines = isAscii(chunk);

    while (at < chunk.length) {
      if (triesLines && chunk[at] === OPEN && !this.isMidMessage) {
        at = this.#takeLines(chunk, at, results);
        triesLines = false;
        continue;
      }
      let code = this.#decode(chunk[at] as number);
      if (code !== CUT_SHORT) at++;
      this.#checkSize(at - from, results);
      if (code === PENDING) continue;
      if (code < 0) {
        this.#rejectBytes(code, results);
        code = REPLACEMENT_CHARACTER;
      }

      const step = framer.take(code);
      if (step === 'begin') {
        from = at - 1;
        this.#messageStart = { line: position.line, column: position.column };
        this.#isInUtf16 = false;
      } else if (step === 'end') {
        results.push(this.#parse(this.#textUpTo(chunk, from, at)));
      } else if (step !== undefined) {
        this.#report(step, position, results);
      }

      if (code === LINE_FEED) {
        position.line++;
        position.column = 1;
      } else if (code !== BYTE_ORDER_MARK || framer.isInItem) {
        position.column++;
      }
      const runEnd = framer.skipRun(chunk, at);
      position.column += runEnd - at;
      at = runEnd;
    }

    this.#checkSize(at - from, results);
    if (framer.isSound) this.#held.append(chunk.subarray(from), this.#maxBytes);
    return results;
  }

  /** The error, if the stream were to end here, for a message that has not had one already. */
  end(): KqmlError | undefined {
    if (this.#framer.isSound) {
      const held = this.#held.take();
      this.#held.append(held);
      const error = this.#parse(held.toString(this.#charset)) as KqmlError;
      // Such a message has swallowed all later ones, so only its start says which it is.
      if (error.hint === MISSING_CLOSE) return toError(unfinished('message'), this.#messageStart);
      return toError(unfinished('message', error.hint), error);
    }
    const isCutOutside = this.#decoder.isMidCharacter && !this.#framer.isInItem;
    return isCutOutside ? toError(unfinished('character'), this.#position) : undefined;
  }

  /**
   * Most programs write a message a line, and such a line needs no framing. Returns where the first
   * line of any other kind begins, which is left to the framer.
   */
  #takeLines(chunk: Buffer, start: number, results: (Message | KqmlError)[]): number {
    for (let at = start; ;) {
      const end = chunk[at] === OPEN ? chunk.indexOf(LINE_FEED, at) : -1;
      if (end < 0 || end - at > this.#maxBytes) return at;
      const result = this.#parse(chunk.toString('latin1', at, end));
      if (result instanceof KqmlError) return at;
      results.push(result);
      this.#framer.take(LINE_FEED);
      this.#position.line++;
      this.#position.column = 1;
      this.#isInUtf16 = false;
      at = end + 1;
    }
  }

  /** What is held, followed by `chunk[from, to)`. */
  #textUpTo(chunk: Buffer, from: number, to: number): string {
    if (this.#held.length === 0) return chunk.toString(this.#charset, from, to);
    this.#held.append(chunk.subarray(from, to), this.#maxBytes);
    return this.#held.take().toString(this.#charset);
  }

  #decode(byte: number): number {
    if (byte < 0x80 && !this.#decoder.isMidCharacter) return byte;
    // Between messages even latin1 goes through the decoder, which is what recognises a BOM.
    return this.#charset === 'latin1' && this.#framer.isInItem ? byte : this.#decoder.take(byte);
  }

  #checkSize(bytesInChunk: number, results: (Message | KqmlError)[]): void {
    if (this.#held.length + bytesInChunk > this.#maxBytes && this.#framer.isSound) {
      this.#report(this.#framer.reject(tooLarge(this.#maxBytes)), this.#messageStart, results);
    }
  }

  #rejectBytes(outcome: number, results: (Message | KqmlError)[]): void {
    const isUtf16 = outcome === UTF16_MARK && !this.#framer.isInItem;
    const fault = isUtf16 ? UTF16 : this.#charset === 'utf8' ? NOT_UTF8 : NOT_A_MESSAGE;
    this.#report(this.#framer.reject(fault), this.#position, results);
    this.#isInUtf16 ||= isUtf16;
  }

  #report(fault: Fault | undefined, position: Position, results: (Message | KqmlError)[]): void {
    this.#held.take();
    if (fault !== undefined && !this.#isInUtf16) results.push(toError(fault, position));
  }

  #parse(text: string): Message | KqmlError {
    try {
      return this.#parseMessage(text, this.#parseOptions);
    } catch (error) {
      if (!(error instanceof KqmlError)) throw error;
      return toError(error, shifted(error, this.#messageStart));
    }
  }
}
