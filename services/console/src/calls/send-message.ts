import { randomBytes } from 'node:crypto';
import { Answerers, registerName } from '@entente/client';
import {
  envelopeFromKqml,
  expectsReply,
  hasPerformative,
  isCopyOfQuestion,
  isRefusal,
  StatusError,
  type Envelope,
  type Mail,
  type Receipt,
} from '@entente/contracts';
import { KqmlError, parseMessage } from '@entente/kqml';
import { z } from 'zod';
import { acknowledging } from '../traffic/copy-inbox.js';
import { toMessageView } from '../traffic/message-view.js';
import type { Exchange } from '../views.js';
import { COUNT, type StreamHandlers, type Visit } from './call.js';

const MAX_WAIT_MS = 30_000;
const MAX_REPLIES = 100;
/** Outlasts the wait, in case this replica dies during it. */
const REPLY_HOLD_MS = 60_000;
const CLEAN_UP_TIMEOUT_MS = 2000;

export const sendMessage: StreamHandlers['sendMessage'] = {
  request: z.object({ text: z.string(), waitMs: COUNT.max(MAX_WAIT_MS) }),

  async *answer({ text, waitMs }, visit) {
    const { clients, caller, signal } = visit;
    const { transport } = clients;
    const envelope = readEnvelope(text);
    const given = envelope.sender || caller?.name || undefined;
    const { name, anonymous } = await registerName(transport, 'the transport', given, caller?.id);
    const inbox = { agent: name, inbox: `console-${randomBytes(8).toString('hex')}` };
    envelope.sender = name;
    try {
      if (waitMs > 0) {
        if (!expectsReply(envelope)) envelope.replyWith = inbox.inbox;
        const limits = { maxMessages: 0, maxBytes: 0, holdMs: REPLY_HOLD_MS };
        const spec = {
          ...limits,
          replyLabel: envelope.replyWith,
          exactLabel: true,
          copyQuestions: true,
        };
        await transport.createInbox({ ...inbox, spec }, { signal });
      }
      const receipt = (await transport.sendMessage({ envelope }, { signal })).receipt!;
      const { messageId: id, receiverCount } = receipt;
      const isWaiting = waitMs > 0 && receiverCount > 0;
      yield { kind: 'sent', id, from: name, receiverCount, isWaiting };
      if (isWaiting) yield* awaitReplies(visit, inbox, envelope, receipt, waitMs);
    } finally {
      const cleanUp = { signal: AbortSignal.timeout(CLEAN_UP_TIMEOUT_MS) };
      // Their holds end both in any case.
      if (anonymous) await transport.unregisterAgent({ name }, cleanUp).catch(() => {});
      else if (waitMs > 0) await transport.deleteInbox(inbox, cleanUp).catch(() => {});
    }
  },
};

function readEnvelope(text: string): Envelope {
  try {
    return envelopeFromKqml(parseMessage(text));
  } catch (cause) {
    if (!(cause instanceof KqmlError)) throw cause;
    throw new StatusError('INVALID_ARGUMENT', `bad message: ${cause.message}`, { cause });
  }
}

async function* awaitReplies(
  { clock, clients: { transport }, caller, signal }: Visit,
  inbox: { agent: string; inbox: string },
  question: Envelope,
  { acceptedAtMs, receiverCount }: Receipt,
  waitMs: number,
): AsyncGenerator<Exchange> {
  const untilMs = clock.elapsed() + waitMs;
  const answerers = new Answerers(question, caller !== undefined);
  let [replies, finished] = [0, 0];
  while (finished < receiverCount && replies < MAX_REPLIES) {
    const leftMs = untilMs - clock.elapsed();
    if (leftMs <= 0) {
      yield { kind: 'timeout', afterMs: waitMs };
      return;
    }
    const { inboxId, deliveries } = await transport.pullMessages(
      { ...inbox, waitMs: leftMs, maxMessages: MAX_REPLIES - replies },
      { signal },
    );
    for (const delivery of deliveries) {
      const message = delivery.message as Mail;
      if (isCopyOfQuestion(message)) {
        answerers.learn(message);
        continue;
      }
      const afterMs = message.acceptedAtMs - acceptedAtMs;
      yield { kind: 'reply', message: toMessageView(message), afterMs };
      replies++;
      // A stranger's reply is shown as what it is, and does not end the wait.
      if (answerers.mayAnswer(message) && isLastWord(message.envelope, question)) finished++;
    }
    const positions = deliveries.map(({ position }) => position);
    await transport.settleMessages(acknowledging(inboxId, positions), { signal });
  }
}

function isLastWord(reply: Envelope, question: Envelope): boolean {
  if (isRefusal(reply) || hasPerformative(reply, 'eos')) return true;
  return (
    !hasPerformative(reply, 'agree', 'ready') &&
    !hasPerformative(question, 'stream-all', 'stream-about', 'subscribe', 'monitor')
  );
}
