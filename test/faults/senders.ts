import { once } from 'node:events';
import { connect } from 'node:net';
import { Producer } from '@entente/client';
import {
  createEnvelope,
  isTransient,
  pause,
  retrying,
  sendOptions,
  textValue,
  type Envelope,
  type Receipt,
  type Transport,
} from '@entente/contracts';
import type { History, Send } from './history.js';
import type { Random } from './random.js';

/** By receiver, the inboxes that its mail must reach. The empty receiver is a subscription's. */
export const RECEIVERS: Record<string, string[]> = {
  ada: ['ada'],
  bob: ['bob'],
  pool: ['pool'],
  team: ['ada', 'bob', 'pool'],
  '': ['ada', 'bob'],
  nobody: [],
};
export const REJECT_ME = 'reject';

/** A pool has small windows and few conversations, and would otherwise fall far behind. */
const WEIGHTED_RECEIVERS = [
  ...Array<string[]>(8).fill(['ada', 'bob', '']).flat(),
  'pool',
  'team',
  'nobody',
];
const MAX_PENDING_BYTES = 256 * 1024;

export interface Scene {
  history: History;
  tick: () => number;
  /** Aborts when no more is to be sent. */
  finishing: AbortSignal;
}

function compose(
  { history, tick }: Scene,
  random: Random,
  channel: string,
  hasTtl = false,
): { send: Send; envelope: Envelope } {
  const receiver = random.pick(WEIGHTED_RECEIVERS);
  const at = tick();
  const key = `m${at}`;
  const isRejected = random.oneIn(100);
  const isForbidden = random.oneIn(50);
  const text = `${key} ${isRejected ? REJECT_ME : 'keep'} ${'x'.repeat(random.oneIn(500) ? 100_000 : random.between(0, 200))}`;
  const conversation = `c${random.between(1, 50)}`;
  const send: Send = {
    key,
    channel,
    inboxes: RECEIVERS[receiver]!,
    conversation,
    text,
    at,
    outcome: 'unknown',
    mayDie: isRejected || hasTtl,
    isForbidden,
  };
  history.sends.push(send);
  return {
    send,
    envelope: createEnvelope({
      performative: 'tell',
      sender: 'sender',
      receiver,
      conversationId: conversation,
      content: textValue(text),
      parameters: isForbidden ? [{ name: 'act', value: textValue('exit') }] : [],
    }),
  };
}

function record({ tick }: Scene, send: Send, error: unknown, receipt?: Receipt | null): void {
  if (isTransient(error)) return;
  Object.assign(send, {
    outcome: error ? 'refused' : 'acknowledged',
    answeredAt: tick(),
    messageId: receipt?.messageId,
  });
}

/** Sends bursts through the producer that the SDK and the gateway use. */
export async function sendInBatches(
  scene: Scene,
  transport: Transport,
  random: Random,
  channel: string,
): Promise<void> {
  const producer = new Producer(transport);
  while (!scene.finishing.aborted) {
    for (let left = random.between(1, 30); left > 0; left--) {
      const ttlMs = random.oneIn(20) ? random.between(1, 500) : 0;
      const { send, envelope } = compose(scene, random, channel, ttlMs > 0);
      producer.submit({
        envelope,
        options: sendOptions({ ttlMs }),
        done: (error, receipt) => record(scene, send, error, receipt),
      });
    }
    await producer.whenPendingAtMost(MAX_PENDING_BYTES);
    await pause(random.between(0, 60));
  }
  await producer.flush();
  await producer.close(0);
}

/** Sends one at a time, retrying under an idempotency key. */
export async function sendWithKeys(
  scene: Scene,
  transport: Transport,
  random: Random,
  channel: string,
): Promise<void> {
  const forEver = new AbortController().signal;
  while (!scene.finishing.aborted) {
    const { send, envelope } = compose(scene, random, channel);
    await retrying(forEver, () =>
      transport.sendMessage({ envelope, options: sendOptions({ idempotencyKey: send.key }) }),
    ).then(
      ({ receipt }) => record(scene, send, undefined, receipt),
      (error: unknown) => record(scene, send, error),
    );
    await pause(random.between(0, 20));
  }
}

/** Writes as a TRIPS module does, through any gateway, and never learns what became of it. */
export async function sendAsLegacy(scene: Scene, ports: number[], random: Random): Promise<void> {
  for (let life = 0; !scene.finishing.aborted; life++) {
    const socket = connect({ host: '127.0.0.1', port: random.pick(ports) })
      .on('error', () => {})
      .resume();
    await once(socket, 'connect').catch(() => pause(100));
    while (socket.writable && !scene.finishing.aborted) {
      if (!socket.writableNeedDrain) {
        const { send, envelope } = compose(scene, random, `legacy ${life}`);
        socket.write(
          `(tell ${envelope.receiver && `:receiver ${envelope.receiver} `}${send.isForbidden ? ':act exit ' : ''}:conversation-id ${send.conversation} :content "${send.text}")\n`,
        );
      }
      await pause(random.between(0, 10));
    }
    socket.end();
  }
}
