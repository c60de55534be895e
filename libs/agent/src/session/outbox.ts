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

/**
 * Bounds an agent's sends, and passes them straight to the producer. Only a question whose reply
 * inbox is still opening waits here, with the sends after it, so that the order of the calls holds.
 */
export class Outbox {
  #line: Promise<void> | undefined;
  #bytesInLine = 0;

  constructor(private readonly producer: Producer) {}

  /** @param ready The message, and all after it, wait for this. It is dropped if this gives false. */
  submit(submission: Submission, ready?: Promise<boolean>): void {
    if (this.producer.pendingBytes + this.#bytesInLine > MAX_PENDING_BYTES) {
      ready?.catch(() => {});
      const reason = `${MAX_PENDING_BYTES / 2 ** 20} MiB of messages are waiting to be sent; await some sends before making more`;
      submission.done?.(new StatusError('RESOURCE_EXHAUSTED', reason));
    } else if (ready || this.#line) this.#joinLine(submission, ready);
    else this.producer.submit(submission);
  }

  send(envelope: Envelope, options?: SendOptions, { isPatient = false } = {}): Promise<Receipt> {
    return new Promise((resolve, reject) => {
      this.submit({
        envelope,
        options,
        isPatient,
        done: (error, receipt) => (error ? reject(error) : resolve(receipt!)),
      });
    });
  }

  async flush(): Promise<void> {
    await this.#line;
    await this.producer.flush();
  }

  #joinLine(submission: Submission, ready = Promise.resolve(true)): void {
    const bytes = envelopeBytes(submission.envelope!);
    this.#bytesInLine += bytes;
    const line = Promise.all([ready.catch(toStatusError), this.#line]).then(([outcome]) => {
      this.#bytesInLine -= bytes;
      if (this.#line === line) this.#line = undefined;
      if (outcome === true) this.producer.submit(submission);
      else if (outcome) submission.done?.(outcome);
    });
    this.#line = line;
  }
}
