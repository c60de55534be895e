// What the transport brings: the receipts of what was sent, and the mail that cites a task's label.
import { Answerers } from '@entente/client';
import {
  createEnvelope,
  envelopeBytes,
  expectsReply,
  hasPerformative,
  isCopyOfQuestion,
  nameKey,
  StatusError,
  type Mail,
  type SendResult,
  type StatusCode,
} from '@entente/contracts';
import type { Draft } from '../commit/draft.js';
import { cutOff, endWithNotice, endWithReply } from './endings.js';
import { addEvent, noteStarted, toMail } from './events.js';
import { hasEnded, labelOf, type Outgoing, type TaskRecord } from './record.js';
import { endStep, openStep, stepError } from './steps.js';

const MAX_GATHERED = 10_000;

export async function takeReceipt(
  draft: Draft,
  task: TaskRecord,
  { envelope, options, awaitedBy }: Outgoing,
  { receipt, refusal }: SendResult,
): Promise<void> {
  switch (awaitedBy!.role) {
    case 'request':
      if (hasEnded(task)) return;
      if (!receipt?.receiverCount) {
        const why = refusal?.message ?? 'it reached nobody';
        return endWithNotice(draft, task, 'TASK_STATE_REJECTED', `not delivered: ${why}`);
      }
      task.receipt = receipt;
      return draft.touch(task);
    case 'cancellation':
      task.cancellation!.atMs = receipt?.acceptedAtMs ?? draft.nowMs;
      if (receipt) task.cancellation!.messageId = receipt.messageId;
      return draft.touch(task);
    case 'reply': {
      if (refusal?.code === 'PERMISSION_DENIED' || refusal?.code === 'INVALID_ARGUMENT')
        return endWithNotice(draft, task, 'TASK_STATE_FAILED', `no reply: ${refusal.message}`);
      // It stands even if the service's own inbox was full.
      const from = { name: envelope.sender, origin: options.origin ?? undefined };
      const reply = toMail(draft, task, from, envelope);
      if (receipt)
        Object.assign(reply, { id: receipt.messageId, acceptedAtMs: receipt.acceptedAtMs });
      return takeAnswer(draft, task, reply);
    }
    case 'step': {
      const step = openStep(task, awaitedBy!.step);
      const error = refusal && new StatusError(refusal.code as StatusCode, refusal.message);
      const value = receipt && { json: JSON.stringify(receipt), bare: false };
      if (step) endStep(draft, task, step, error ? { error: stepError(error) } : { value });
    }
  }
}

export async function takeMail(draft: Draft, task: TaskRecord, mail: Mail): Promise<void> {
  if (task.isUnattended) return;
  const { envelope } = mail;
  const asked = new Map(task.receivers);
  const question = { sender: task.asker, receiver: task.receiver };
  const answerers = new Answerers(question, Boolean(task.isSecure), asked);
  if (isCopyOfQuestion(mail)) {
    const isRequest =
      nameKey(envelope.sender) === nameKey(task.asker) || hasPerformative(envelope, 'forward');
    if (hasEnded(task) || !isRequest) return;
    answerers.learn(mail);
    task.receivers = [...asked];
    return draft.touch(task);
  }
  // Anyone could put another question to the receiver under this label, and have it answered.
  const isToAsker = nameKey(envelope.receiver) === nameKey(task.asker);
  if (!isToAsker || !answerers.mayAnswer(mail)) return;
  if (hasEnded(task)) return answerLate(draft, task, mail);
  await takeAnswer(draft, task, mail);
}

async function takeAnswer(draft: Draft, task: TaskRecord, mail: Mail): Promise<void> {
  const { dueMs = Infinity, cancellation, answered } = task;
  const isLate = mail.acceptedAtMs > dueMs || Number(mail.id) > Number(cancellation?.messageId);
  if (isLate) {
    await cutOff(draft, task);
    return answerLate(draft, task, mail);
  }
  if (hasPerformative(mail.envelope, 'agree')) return noteStarted(draft, task);
  if (!answered || mail.origin.trust === 'TRUST_PLATFORM') return endWithReply(draft, task, mail);
  if (task.requestIds?.includes(mail.id)) return;
  const isFull = (task.requestIds?.length ?? 0) >= MAX_GATHERED;
  if (isFull || draft.overdraw(envelopeBytes(mail.envelope), task))
    return answerLate(draft, task, mail);
  (task.requestIds ??= []).push(mail.id);
  addEvent(draft, task, 'EVENT_KIND_PROGRESS', { message: mail });
  const answerer = nameKey(mail.origin.agent);
  if (!answered.includes(answerer)) answered.push(answerer);
  if (answered.length >= (task.receipt?.receiverCount ?? Infinity))
    await endWithNotice(draft, task, 'TASK_STATE_COMPLETED', 'all have answered');
}

/** A bidder is owed a verdict, and a generator that was asked for one answer might never stop. */
export function answerLate(draft: Draft, task: TaskRecord, { id, envelope, origin }: Mail): void {
  const { asker: sender, conversationId } = task;
  const receiver = envelope.sender;
  const send = (fields: object): void =>
    draft.send({
      envelope: createEnvelope({ sender, receiver, ...fields }),
      options: { origin: task.origin },
    });
  if (task.answered && hasPerformative(envelope, 'propose') && expectsReply(envelope)) {
    const isTaken = task.state === 'TASK_STATE_COMPLETED' && task.requestIds?.includes(id);
    if (!isTaken)
      send({ performative: 'reject-proposal', inReplyTo: envelope.replyWith, conversationId });
  } else if (hasPerformative(envelope, 'tell') && !origin.dialect && !task.job)
    send({ performative: 'discard', inReplyTo: labelOf(task) });
}
