import { createHmac } from 'node:crypto';
import { openAccess } from '@entente/client';
import { afterAll, beforeAll } from 'vitest';
import { sharedPlatform } from '../sdk/support.js';

/** One platform for a file, with a proxy client that may do anything. */
export function proxyPlatform(options = {}, secure?: boolean) {
  const platform = sharedPlatform({}, secure, { proxy: true, ...options });
  let access;
  beforeAll(async () => void (access = await openAccess(platform.deployment.access)));
  afterAll(() => access?.close());
  const proxy = () => access.proxy;
  return Object.assign(platform, {
    proxy,
    admin: () => access.transport,
    protect: (name, rules?, more = {}) => proxy().protectAgent({ name, rules, ...more }),
    denials: async (name) => (await proxy().listDenials({ name })).denials,
  });
}

/** Starts the agent, and returns the texts of its mail so far. */
export async function heardBy(agent) {
  const heard = [];
  await agent.on('*', ({ text }) => (heard.push(text), 'done')).start();
  return heard;
}

/** The signature that a delivery should have, by the steps in docs/reference/proxy.md and no code of ours. */
export function documentedSignature(keys, inboxId, { position, message }) {
  const { envelope, origin, copy, signature } = message;
  const { verified } = origin;
  const commas = (...parts) => parts.map((part) => `${part},`).join('');
  const sized = (...parts) => parts.map((part) => `${Buffer.byteLength(part)}:${part}`).join('');
  const valueOf = (value) => {
    if (!value) return '-';
    if (value.kqml !== undefined) return `k${sized(value.kqml)}`;
    if (value.json !== undefined) return `j${sized(value.json)}`;
    if (value.data !== undefined) return `d${sized(value.data.toString('base64'))}`;
    return (value.bare ? 'b' : 't') + sized(value.text);
  };
  const text = [
    commas('entente-mail-1', inboxId, position, message.acceptedAtMs, message.expiresAtMs),
    commas(message.receiverCount, envelope.replyByMs, message.addressing, origin.trust),
    sized(message.id, message.traceparent, origin.agent, origin.dialect),
    sized(envelope.performative, envelope.sender, envelope.receiver, envelope.replyWith),
    sized(envelope.inReplyTo, envelope.conversationId, envelope.language, envelope.ontology),
    sized(envelope.layout),
    valueOf(envelope.content),
    ...envelope.parameters.map(({ name, value }) => `p${sized(name)}${valueOf(value)}`),
    verified
      ? `v${commas(verified.trustLevel)}${sized(verified.nameId, verified.principal, ...verified.delegates)}`
      : '',
    copy
      ? `c${commas(copy.addressing, copy.missedBefore)}${sized(copy.receiverId, ...copy.receivers)}`
      : '',
  ].join('');
  const [keyId] = signature.split('.');
  return `${keyId}.${createHmac('sha256', keys[keyId]).update(text).digest('base64url')}`;
}
