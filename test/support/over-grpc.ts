// What tests ask of the platform over gRPC, without the SDK.
import { InboxReader, Producer } from '@entente/client';
import { createEnvelope, replyEnvelope, sendOptions, valueText } from '@entente/contracts';
import type { Agent, Envelope, Mail, SendOptions, Transport } from '@entente/contracts';
import { expect, onTestFinished, vi } from 'vitest';
import type { TripsClient } from './trips-client.js';

interface Platform {
  transport: Transport;
}

export async function findAgent(platform: Platform, name: string): Promise<Agent | undefined> {
  return (await platform.transport.listAgents({ names: [name] })).agents[0];
}

/** Hangs up, and resolves once the platform knows that the module is away. */
export async function drop(platform: Platform, client: TripsClient, name: string): Promise<void> {
  await client.close();
  await expect.poll(async () => (await findAgent(platform, name))?.connected).toBeFalsy();
}

export async function sendOverGrpc(
  { transport }: Platform,
  fields: Partial<Envelope>,
  options: Partial<SendOptions> = {},
): Promise<void> {
  await transport.sendMessage(outgoing(fields, options));
}

/** Waits for a gRPC agent's next message, and acknowledges it. */
export async function receiveOverGrpc({ transport }: Platform, agent: string): Promise<Mail> {
  const request = { agent, maxMessages: 1, waitMs: 20_000 };
  const { inboxId, deliveries } = await transport.pullMessages(request);
  const [delivery] = deliveries;
  if (!delivery) throw new Error(`no mail came for ${agent}`);
  await transport.settleMessages({
    settlements: [
      { inboxId, positions: [delivery.position], outcome: 'OUTCOME_ACKNOWLEDGE', reason: '' },
    ],
  });
  return delivery.message as Mail;
}

export async function deadLetters(
  { transport }: Platform,
  agent: string,
): Promise<{ text: string; reason: string; detail: string }[]> {
  const page = await transport.listDeadLetters({ agent });
  return page.deadLetters.map(({ message, reason, detail }) => ({
    text: valueText(message!.envelope!.content),
    reason: reason.replace('DEAD_LETTER_REASON_', ''),
    detail,
  }));
}

export async function patternsOf({ transport }: Platform, agent: string): Promise<string[]> {
  const { subscriptions } = await transport.listSubscriptions({ agent });
  return subscriptions.map(({ pattern }) => pattern).sort();
}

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

  static async open({ transport }: Platform, name: string): Promise<GrpcMailbox> {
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
    await this.#producer.send(outgoing({ sender: this.name, ...fields }, options));
  }

  reply({ envelope }: Mail, fields: Partial<Envelope>): Promise<void> {
    return this.send(
      replyEnvelope(envelope, { performative: 'reply', sender: this.name, ...fields }),
    );
  }
}

function outgoing(
  fields: Partial<Envelope>,
  options: Partial<SendOptions>,
): { envelope: Envelope; options: SendOptions } {
  return {
    envelope: createEnvelope({ performative: 'tell', ...fields }),
    options: sendOptions(options),
  };
}
