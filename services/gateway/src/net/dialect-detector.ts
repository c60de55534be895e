import { ByteBuffer } from '@entente/bytes';
import { KqmlError, KqmlReader, type KqmlMessage } from '@entente/kqml';
import type { CreateProtocol, Link, Protocol } from './link.js';
import type { LinkSettings } from './settings.js';

const OPEN_PARENTHESIS = 0x28;

/** A dialect of plain KQML text. These share their ports, and a first message tells them apart. */
export interface TextDialect {
  name: string;
  createProtocol: CreateProtocol;
  /**
   * Must not reject. The one dialect without it takes whatever no other recognises.
   *
   * @param isGuest The port's own dialect is not one of text.
   */
  recognises?(first: KqmlMessage, link: Link, isGuest: boolean): boolean | Promise<boolean>;
}

export interface DetectorOptions {
  /** The port's own dialect, which has the connection unless another turns out to. */
  owner: { name: string; protocol: Protocol };
  dialects: readonly TextDialect[];
  settings: LinkSettings;
  onSwitch(dialect: string): void;
}

/** Holds a connection's first bytes back until they show whose it is, then stays out of the way. */
export class DialectDetector implements Protocol {
  /** The port's own dialect is not one of text. */
  readonly #isGuest: boolean;
  #protocol: Protocol;
  /** Undefined once the dialect has been chosen. */
  #held: ByteBuffer | undefined = new ByteBuffer();
  #reader: KqmlReader | undefined;
  #choosing: Promise<void> | undefined;

  constructor(
    private readonly link: Link,
    private readonly options: DetectorOptions,
  ) {
    this.#protocol = options.owner.protocol;
    this.#isGuest = !options.dialects.some(({ name }) => name === options.owner.name);
  }

  get isMidMessage(): boolean {
    return (this.#reader ?? this.#protocol).isMidMessage;
  }

  onBytes(bytes: Buffer): number {
    if (!this.#held) return this.#protocol.onBytes(bytes);
    const isFirst = this.#held.length === 0;
    this.#held.append(bytes);
    if (isFirst && this.#isGuest && bytes[0] !== OPEN_PARENTHESIS) return this.#connect(undefined);
    if (this.#choosing) return 0;
    const { maxMessageSize: maxBytes, maxKqmlDepth: maxDepth } = this.options.settings;
    // Bytes that are not UTF-8 are a fault here, and the dialect reads them again in its own charset.
    this.#reader ??= new KqmlReader({ maxBytes, maxDepth });
    const [first] = this.#reader.push(bytes);
    if (first instanceof KqmlError) return this.#connect(this.#fallback);
    if (first) return this.#choose(first, 0);
    // White space alone could go on for ever, and no limit would count it.
    return this.#reader.isMidMessage ? 0 : this.#connect(this.#fallback);
  }

  onInputEnd(): Promise<void> | undefined {
    return this.#choosing?.then(() => this.onInputEnd()) ?? this.#chosen().onInputEnd?.();
  }

  onClose(): void {
    if (this.#choosing) void this.#choosing.then(() => this.link.guard(() => this.onClose()));
    else this.#chosen().onClose();
  }

  get #fallback(): TextDialect | undefined {
    return this.options.dialects.find((dialect) => !dialect.recognises);
  }

  #chosen(): Protocol {
    if (this.#held?.length) this.#connect(this.#fallback);
    return this.#protocol;
  }

  #choose(first: KqmlMessage, from: number): number {
    const dialect = this.options.dialects[from];
    if (!dialect) return this.#connect(this.#fallback);
    const act = (isRecognised: boolean): number =>
      isRecognised ? this.#connect(dialect) : this.#choose(first, from + 1);
    const verdict = dialect.recognises?.(first, this.link, this.#isGuest) ?? false;
    if (typeof verdict === 'boolean') return act(verdict);
    this.#choosing = verdict.then((isRecognised) => {
      this.#choosing = undefined;
      this.link.guard(() => act(isRecognised));
    });
    this.link.holdInput(this.#choosing);
    return 1;
  }

  #connect(dialect: TextDialect | undefined): number {
    const held = this.#held!.take();
    this.#held = this.#reader = undefined;
    if (dialect && dialect.name !== this.options.owner.name) {
      this.#protocol.onClose();
      this.#protocol = dialect.createProtocol(this.link);
      this.options.onSwitch(dialect.name);
    }
    return this.#protocol.onBytes(held);
  }
}
