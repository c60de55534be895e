// Mail is stored as it travels, so it takes its own size on disk and one codec serves both.
import type { Mail } from './envelope.js';
import { CODECS } from './generated/codecs.js';
import { WireReader } from './wire/reader.js';
import { WireWriter } from './wire/writer.js';

interface SizedMail {
  readonly message: Mail;
  readonly bytes: number;
}

const { read, write } = CODECS['.entente.transport.v1.StoredMail']!;
let writer: WireWriter | undefined;

export function encodeMail(entries: readonly SizedMail[]): Buffer {
  return (writer ??= new WireWriter()).encode(write, { entries });
}

export function decodeMail(bytes: Buffer): SizedMail[] {
  return (read(new WireReader(bytes), bytes.length) as { entries: SizedMail[] }).entries;
}
