import type { Producer, Submission } from '@entente/client';
import {
  envelopeBytes,
  StatusError,
  toStatusError,
  type Envelope,
  type Receipt,
  type SendOptions,
} from '@entente/contracts';

const MAX_PENDING_BYTES = 64 * 2 ** 20;

export interface Outgoing extends Submission {
  envelope: Envelope;
  done: NonNullable<Submission['done']>;
}

/** An agent's sends: bounded, and in the order of the calls even when one of them has to wait. */
export class Outbox {
  readonly #producer: Producer;
  #line: Promise<void> | undefined;
  #bytesInLine = 0;

  constructor(producer: Producer) {
    this.#producer = producer;
  }

  /** @param ready The message, and all after it, wait for this. It is dropped if this gives false. */
  submit(outgoing: Outgoing, ready?: Promise<boolean>): void {
    if (this.#producer.pendingBytes + this.#bytesInLine > MAX_PENDING_BYTES) {
      ready?.catch(() => {});
      const reason = `${MAX_PENDING_BYTES / 2 ** 20} MiB of messages are waiting to be sent; await some sends before making more`;
      outgoing.done(new StatusError('RESOURCE_EXHAUSTED', reason));
    } else if (ready || this.#line) this.#joinLine(outgoing, ready);
    else this.#producer.submit(outgoing);
  }

  send(envelope: Envelope, options: SendOptions): Promise<Receipt> {
    return new Promise((resolve, reject) => {
      this.submit({
        envelope,
        options,
        done: (error, receipt) => (error ? reject(error) : resolve(receipt!)),
      });
    });
  }

  async flush(): Promise<void> {
    await this.#line;
    await this.#producer.flush();
  }

  #joinLine(outgoing: Outgoing, ready = Promise.resolve(true)): void {
    const bytes = envelopeBytes(outgoing.envelope);
    this.#bytesInLine += bytes;
    const line = Promise.all([ready.catch(toStatusError), this.#line]).then(([outcome]) => {
      this.#bytesInLine -= bytes;
      if (this.#line === line) this.#line = undefined;
      if (outcome === true) this.#producer.submit(outgoing);
      else if (outcome) outgoing.done(outcome);
    });
    this.#line = line;
  }
}
