// Mail is stored as it travels, so it takes its own size on disk, and goes out as the same bytes.
import type { Mail } from './envelope.js';
import { CODECS } from './generated/codecs.js';
import type { Delivery } from './generated/types.js';
import { WireReader } from './wire/reader.js';
import { WireWriter } from './wire/writer.js';

interface SizedMail {
  readonly message: Mail;
  readonly bytes: number;
}

/** That of `StoredMessage.message`. */
const MESSAGE_TAG = 0x12;

const { read, write } = CODECS['.entente.transport.v1.StoredMail']!;
let writer: WireWriter | undefined;

export function encodeMail(entries: readonly SizedMail[]): Buffer {
  return (writer ??= new WireWriter()).encode(write, { entries });
}

export function decodeMail(bytes: Buffer): SizedMail[] {
  return (read(new WireReader(bytes), bytes.length) as { entries: SizedMail[] }).entries;
}

/** What `encodeMail` gave, with a way to each message's own bytes. */
export class EncodedMail {
  /** They are found when the first is wanted. */
  #messages: Buffer[] | undefined;

  constructor(private readonly data: Buffer) {}

  messageAt(index: number): Buffer {
    return (this.#messages ??= this.#findMessages())[index]!;
  }

  #findMessages(): Buffer[] {
    const reader = new WireReader(this.data);
    const messages: Buffer[] = [];
    while (reader.at < this.data.length) {
      reader.uint32();
      const entryEnd = reader.endOfField();
      for (let tag; (tag = reader.uint32()) !== MESSAGE_TAG;) reader.skip(tag);
      messages.push(reader.bytes());
      reader.at = entryEnd;
    }
    return messages;
  }
}

/** A delivery whose message is not encoded again. To a reader in this process, it is like any other. */
export class StoredDelivery implements Delivery {
  readonly #mail: EncodedMail | undefined;
  readonly #index: number;

  constructor(
    readonly position: number,
    readonly attempt: number,
    readonly message: Mail,
    mail: EncodedMail | undefined,
    index: number,
  ) {
    this.#mail = mail;
    this.#index = index;
  }

  get encoded(): Buffer | undefined {
    return this.#mail?.messageAt(this.#index);
  }
}
