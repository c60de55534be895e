import { mkdir, open, type FileHandle } from 'node:fs/promises';
import { join } from 'node:path';
import { FACILITATOR, printEnvelope, type Mail } from '@entente/contracts';

const WRITE_AT_LENGTH = 1024 * 1024;

/** One run's traffic, laid out as the TRIPS Facilitator's log is, so that its tools can read it. */
export class LogFile {
  readonly path: string;
  readonly #file: FileHandle;
  /** Times are given from here. */
  #startMs: number;
  /** Where the last whole entry ends. */
  #length = 0;
  #missed: number | undefined;

  static async create(folder: string, nowMs: number): Promise<LogFile> {
    await mkdir(folder, { recursive: true });
    const stamp = new Date(nowMs).toISOString().replace(/[-:.]/g, '');
    const path = join(folder, `facilitator-${stamp}-${process.pid}.log`);
    return new LogFile(path, await open(path, 'wx', 0o600), nowMs);
  }

  private constructor(path: string, file: FileHandle, startMs: number) {
    this.path = path;
    this.#file = file;
    this.#startMs = startMs;
  }

  /** If it fails, as on a full disk, the same copies may be given again. */
  async append(copies: readonly Mail[]): Promise<void> {
    // The first may have been left over from a run that crashed.
    if (this.#length === 0)
      this.#startMs = Math.min(this.#startMs, copies[0]?.acceptedAtMs ?? Infinity);
    await this.#write(this.#entries(copies));
    this.#missed = copies.at(-1)?.copy?.missedBefore ?? this.#missed;
  }

  async close(): Promise<void> {
    try {
      await this.#write(['</LOG>\n']);
      await this.#file.truncate(this.#length);
      await this.#file.sync();
    } finally {
      await this.#file.close();
    }
  }

  *#entries(copies: readonly Mail[]): Generator<string> {
    let missed = this.#missed;
    for (const { acceptedAtMs, envelope, origin, copy } of copies) {
      const time = elapsed(acceptedAtMs - this.#startMs);
      const gap = (copy?.missedBefore ?? 0) - (missed ?? Infinity);
      missed = copy?.missedBefore;
      if (gap > 0)
        yield `<ERROR T="${time}" S="${FACILITATOR}">\n${gap} messages are missing here, as the log fell behind\n</ERROR>\n\n`;
      // Only a quoted value can hold a line break. Escaped, what follows cannot pass for a tag.
      const text = printEnvelope(envelope).replace(/([\n\r])</g, '$1\\<');
      yield `<R T="${time}" S="${escaped(origin.agent || envelope.sender || '-')}">\n${text}\n</R>\n`;
      for (const receiver of copy?.receivers ?? [])
        yield `<S T="${time}" R="${escaped(receiver)}">\n${text}\n</S>\n`;
    }
  }

  async #write(entries: Iterable<string>): Promise<void> {
    let position = this.#length;
    let text = position === 0 ? this.#heading() : '';
    const flush = async (): Promise<void> => {
      for (let bytes = Buffer.from(text); bytes.length > 0;) {
        const { bytesWritten } = await this.#file.write(bytes, 0, bytes.length, position);
        position += bytesWritten;
        bytes = bytes.subarray(bytesWritten);
      }
      text = '';
    };
    for (const entry of entries) {
      text += entry;
      if (text.length >= WRITE_AT_LENGTH) await flush();
    }
    await flush();
    this.#length = position;
  }

  #heading(): string {
    const [date, time] = new Date(this.#startMs).toISOString().split('T');
    return `<LOG TIME="${time}" DATE="${date}" FILE="${escaped(this.path)}">\n\n`;
  }
}

/** As HH:MM:SS.hh */
function elapsed(ms: number): string {
  const hours = String(Math.floor(ms / 3_600_000)).padStart(2, '0');
  return hours + new Date(ms).toISOString().slice(13, 22);
}

function escaped(text: string): string {
  return text.replace(/[&<>"\p{Cc}]/gu, (character) => `&#${character.codePointAt(0)};`);
}
