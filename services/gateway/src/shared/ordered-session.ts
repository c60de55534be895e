import type { Link, Protocol } from '../net/link.js';

/** Work that takes its turn among a connection's messages. */
export type Work = () => Promise<void>;

interface Reader<Input> {
  readonly isMidMessage: boolean;
  push(bytes: Buffer): Input[];
}

/**
 * A connection whose messages take effect in order. One that needs no waiting costs no promise.
 * While one does, the socket is not read, which bounds the backlog.
 */
export abstract class OrderedSession<Input extends object> implements Protocol {
  /** What came while something earlier was in hand. Undefined when idle. */
  #backlog: (Input | Work)[] | undefined;
  #ended: Promise<void> | undefined;

  constructor(
    readonly link: Link,
    private readonly reader: Reader<Input>,
  ) {}

  get isMidMessage(): boolean {
    return this.reader.isMidMessage;
  }

  onBytes(bytes: Buffer): number {
    const inputs = this.reader.push(bytes);
    for (const input of inputs) this.#add(input);
    return inputs.length;
  }

  /** So a script that waits for the connection to close knows that its messages are on disk. */
  onInputEnd(): Promise<void> | undefined {
    return this.end();
  }

  abstract onClose(): void;

  /** Acts on the messages that have been read, then lets go of what it holds. */
  end(): Promise<void> {
    return (this.#ended ??= new Promise((resolve) =>
      this.#add(() => this.release().finally(resolve)),
    ));
  }

  /** Must not reject. */
  protected abstract take(input: Input): Promise<void> | undefined;

  /** Work that comes after the end is dropped. */
  protected schedule(work: Work): void {
    if (!this.#ended) this.#add(work);
  }

  protected release(): Promise<void> {
    return Promise.resolve();
  }

  /** Scheduled work has thrown. */
  protected fail(error: unknown): void {
    this.link.fail(error);
  }

  #add(item: Input | Work): void {
    if (this.#backlog) return void this.#backlog.push(item);
    const pending = this.#run(item);
    if (pending) this.link.holdInput(this.#catchUp(pending));
  }

  #run(item: Input | Work): Promise<void> | undefined {
    return typeof item === 'function' ? item().catch((error) => this.fail(error)) : this.take(item);
  }

  async #catchUp(first: Promise<void>): Promise<void> {
    const backlog: (Input | Work)[] = (this.#backlog = []);
    await first;
    while (backlog.length > 0) {
      for (const item of backlog.splice(0)) {
        const pending = this.#run(item);
        if (pending) await pending;
      }
    }
    this.#backlog = undefined;
  }
}
