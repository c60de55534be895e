import { isUtf8 } from 'node:buffer';
import { ByteBuffer } from '@entente/bytes';
import { KqmlError, parseMessage, type KqmlMessage } from '@entente/kqml';
import { limitBehind, Refusal } from '../shared/refusals.js';

const SPACE = 0x20;

export interface TerminatedReaderOptions {
  terminator: number;
  charset: 'utf8' | 'latin1';
  maxBytes: number;
  maxDepth: number;
}

/** Turns bytes, cut anywhere, into messages. A bad one costs only what lies before its terminator. */
export class TerminatedReader {
  readonly #held = new ByteBuffer();
  #isSkipping = false;

  constructor(private readonly options: TerminatedReaderOptions) {}

  get isMidMessage(): boolean {
    return this.#isSkipping || this.#held.length > 0;
  }

  push(bytes: Buffer): (KqmlMessage | Refusal)[] {
    const { terminator, maxBytes } = this.options;
    const results: (KqmlMessage | Refusal)[] = [];
    for (let from = 0; from < bytes.length;) {
      // What lies between messages, such as the newline of a terminal.
      if (!this.isMidMessage && (bytes[from]! <= SPACE || bytes[from] === terminator)) {
        from++;
        continue;
      }
      const end = bytes.indexOf(terminator, from);
      if (!this.#isSkipping) this.#held.append(bytes.subarray(from, end < 0 ? undefined : end));
      if (this.#held.length > maxBytes) {
        this.#held.take();
        this.#isSkipping = true;
        results.push(new Refusal(`the message is over ${maxBytes} bytes; see --max-message-size`));
      }
      if (end < 0) break;
      if (!this.#isSkipping) results.push(this.#parse(this.#held.take()));
      this.#isSkipping = false;
      from = end + 1;
    }
    return results;
  }

  #parse(bytes: Buffer): KqmlMessage | Refusal {
    const { charset, maxDepth } = this.options;
    if (charset === 'utf8' && !isUtf8(bytes))
      return new Refusal('the message is not UTF-8; see --jatlite-charset latin1');
    try {
      return parseMessage(bytes.toString(charset), { maxDepth });
    } catch (error) {
      if (!(error instanceof KqmlError)) throw error;
      const limit = limitBehind(error);
      return new Refusal(limit ? `${error.message}; see ${limit}` : error.message);
    }
  }
}
