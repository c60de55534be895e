import { InboxReader, Producer } from '@entente/client';
import {
  createEnvelope,
  replyEnvelope,
  type Envelope,
  type Mail,
  type SendOptions,
  type Transport,
  sendOptions,
} from '@entente/contracts';
import { onTestFinished, vi } from 'vitest';

/** A gRPC agent without the SDK, for tests of what exactly the transport carries. */
export class GrpcMailbox {
  /** What has arrived and has not been taken by `next`. It is all acknowledged. */
  readonly inbox: Mail[] = [];
  readonly #producer: Producer;
  readonly #reader: InboxReader;

  private constructor(
    transport: Transport,
    readonly name: string,
  ) {
    this.#producer = new Producer(transport);
    this.#reader = new InboxReader(transport, this.#producer, {
      request: { agent: name, register: { anonymous: false, dialect: '', attributes: {} } },
      onMail: (mail) => {
        this.inbox.push(...mail.map(({ message }) => message));
        this.#reader.settle(mail, 'OUTCOME_ACKNOWLEDGE');
      },
      onEnd: () => {},
    });
  }

  static async open({ transport }: { transport: Transport }, name: string): Promise<GrpcMailbox> {
    const mailbox = new GrpcMailbox(transport, name);
    onTestFinished(async () => {
      await mailbox.#producer.close(0);
      await mailbox.#reader.close();
    });
    await mailbox.#reader.open();
    return mailbox;
  }

  next(): Promise<Mail> {
    return vi.waitUntil(() => this.inbox.shift(), { timeout: 20_000, interval: 5 });
  }

  async send(fields: Partial<Envelope>, options: Partial<SendOptions> = {}): Promise<void> {
    const envelope = createEnvelope({ performative: 'tell', sender: this.name, ...fields });
    await this.#producer.send({ envelope, options: sendOptions(options) });
  }

  reply({ envelope }: Mail, fields: Partial<Envelope>): Promise<void> {
    return this.send(
      replyEnvelope(envelope, { performative: 'reply', sender: this.name, ...fields }),
    );
  }
}
