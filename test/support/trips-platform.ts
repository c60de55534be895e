// What the tests of the TRIPS port ask of the platform over gRPC.
import { createEnvelope, sendOptions } from '@entente/contracts';
import type { Agent, Envelope, Mail, SendOptions } from '@entente/contracts';
import { expect } from 'vitest';
import type { TestPlatform } from './platform.js';
import type { TripsClient } from './trips-client.js';

export async function findAgent(platform: TestPlatform, name: string): Promise<Agent | undefined> {
  return (await platform.transport.listAgents({ names: [name] })).agents[0];
}

/** Hangs up, and resolves once the platform knows that the module is away. */
export async function drop(
  platform: TestPlatform,
  client: TripsClient,
  name: string,
): Promise<void> {
  await client.close();
  await expect.poll(async () => (await findAgent(platform, name))?.connected).toBeFalsy();
}

export async function sendOverGrpc(
  { transport }: TestPlatform,
  fields: Partial<Envelope>,
  options: Partial<SendOptions> = {},
): Promise<void> {
  await transport.sendMessage({
    envelope: createEnvelope({ performative: 'tell', ...fields }),
    options: sendOptions(options),
  });
}

/** Waits for a gRPC agent's next message, and acknowledges it. */
export async function receiveOverGrpc({ transport }: TestPlatform, agent: string): Promise<Mail> {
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
  { transport }: TestPlatform,
  agent: string,
): Promise<{ content: string | undefined; reason: string; detail: string }[]> {
  const page = await transport.listDeadLetters({ agent });
  return page.deadLetters.map(({ message, reason, detail }) => ({
    content: message?.envelope?.content?.kqml,
    reason,
    detail,
  }));
}

export async function patternsOf({ transport }: TestPlatform, agent: string): Promise<string[]> {
  const { subscriptions } = await transport.listSubscriptions({ agent });
  return subscriptions.map(({ pattern }) => pattern).sort();
}
