import { Answerers } from '@entente/client';
import { hasPerformative, isCopyOfQuestion, isRefusal, undefinedOn } from '@entente/contracts';
import type { Envelope, Mail, Receipt } from '@entente/contracts';
import { acknowledging } from '../traffic/copy-inbox.js';
import { toMessageView } from '../traffic/message-view.js';
import type { Exchange } from '../views.js';
import type { Visit } from './call.js';

const MAX_REPLIES = 100;

export interface ReplyInbox {
  agent: string;
  inbox: string;
}

export async function* awaitReplies(
  { clock, clients: { transport }, caller, signal }: Visit,
  inbox: ReplyInbox,
  question: Envelope,
  { acceptedAtMs, receiverCount }: Receipt,
  waitMs: number,
): AsyncGenerator<Exchange, void> {
  const untilMs = clock.elapsed() + waitMs;
  const answerers = new Answerers(question, caller !== undefined);
  const { replyByMs } = question;
  let [replies, finished] = [0, 0];
  while (finished < receiverCount && replies < MAX_REPLIES) {
    const leftMs = untilMs - clock.elapsed();
    if (leftMs <= 0) {
      yield { kind: 'timeout', afterMs: waitMs };
      return;
    }
    const pulled = await transport
      .pullMessages({ ...inbox, waitMs: leftMs, maxMessages: MAX_REPLIES - replies }, { signal })
      .catch(undefinedOn('NOT_FOUND', 'ABORTED'));
    if (!pulled) {
      yield { kind: 'displaced' };
      return;
    }
    for (const delivery of pulled.deliveries) {
      const message = delivery.message as Mail;
      if (isCopyOfQuestion(message)) {
        answerers.learn(message);
        continue;
      }
      // A stranger's reply is shown as what it is, and does not end the wait.
      const wasAsked = answerers.mayAnswer(message);
      yield {
        kind: 'reply',
        message: toMessageView(message),
        afterMs: message.acceptedAtMs - acceptedAtMs,
        isLate: replyByMs > acceptedAtMs && message.acceptedAtMs > replyByMs,
        wasAsked,
      };
      replies++;
      if (wasAsked && isLastWord(message.envelope, question)) finished++;
    }
    const positions = pulled.deliveries.map(({ position }) => position);
    await transport.settleMessages(acknowledging(pulled.inboxId, positions), { signal });
  }
}

function isLastWord(reply: Envelope, question: Envelope): boolean {
  if (isRefusal(reply) || hasPerformative(reply, 'eos')) return true;
  return (
    !hasPerformative(reply, 'agree', 'ready') &&
    !hasPerformative(question, 'stream-all', 'stream-about', 'subscribe', 'monitor')
  );
}
