// A message starts a task, or answers the question that one has asked back.
import { createHash, randomUUID } from 'node:crypto';
import { Role, type Message, type SendMessageRequest, type Task } from '@a2a-js/sdk';
import { UnsupportedOperationError } from '@a2a-js/sdk/errors';
import {
  createEnvelope,
  envelopeBytes,
  hasCode,
  invalid,
  nameKey,
  shown,
  SKILLS_ONLY,
  type Envelope,
  type Message as Mail,
  type Task as TaskRecord,
  type TaskEvent,
} from '@entente/contracts';
import { conversationOf, toBody, toRequest } from '../parts.js';
import { findExposed, type Call } from './call.js';
import { HttpError } from './errors.js';
import {
  bytesIn,
  checkHistoryLength,
  describe,
  findTask,
  historyIn,
  ifTaskIsGone,
} from './reading.js';
import { bareReplyIn, idsOf, isEnd, isPause, metadataFor, statusEventOf, toTask } from './views.js';
import { checkWebhook, keepWebhook } from './webhook-configs.js';

const MAX_ID_LENGTH = 1024;

/** A task as it was once the message was on disk. */
export interface Sent {
  task: TaskRecord;
  historyLength: number;
  /** If the task is new, its one event so far, which saves reading it back. */
  first?: TaskEvent;
}

export async function sendMessage(
  call: Call,
  request: SendMessageRequest,
): Promise<Message | Task> {
  const sent = await submit(call, request);
  if (request.configuration?.returnImmediately) return snapshotOf(call, sent);
  const { task, first, historyLength } = sent;
  const events = isPause(task.status!) ? [] : await nextPause(call, task);
  await findExposed(call.door, call.exposed.name);
  const [end] = events;
  if (first && end && isEnd(end)) {
    call.holdAnswer(bytesIn(events));
    const ids = idsOf(task);
    return bareReplyIn(ids, end) ?? toTask(ids, end, historyIn([first], historyLength));
  }
  const latest = await findTask(call, task.id);
  const bare = !request.message!.taskId && bareReplyIn(idsOf(latest), statusEventOf(latest));
  const whole = await describe(call, latest, historyLength);
  return bare || whole;
}

export async function snapshotOf(call: Call, { task, first, historyLength }: Sent): Promise<Task> {
  if (first) return toTask(idsOf(task), first, historyIn([first], historyLength));
  return describe(call, await findTask(call, task.id), historyLength);
}

export async function submit(
  call: Call,
  { message, configuration }: SendMessageRequest,
): Promise<Sent> {
  checkMessage(message);
  const historyLength = checkHistoryLength(configuration?.historyLength);
  const webhook = configuration?.taskPushNotificationConfig;
  if (webhook) await checkWebhook(call, webhook);
  if (!message.taskId) {
    const started = await start(call, message);
    if (webhook) await keepWebhook(call, started.task, webhook, 0);
    return { historyLength, ...started };
  }
  const before = await findTask(call, message.taskId);
  if (message.contextId && message.contextId !== idsOf(before).contextId)
    throw invalid(`the task ${before.id} is not in the context ${shown(message.contextId)}`);
  if (webhook) await keepWebhook(call, before, webhook, before.status!.number);
  return { task: await answer(call, before.id, message), historyLength };
}

function checkMessage(message: Message | undefined): asserts message is Message {
  if (!message) throw invalid('the message is missing');
  if (!message.messageId) throw invalid('the message has no messageId');
  if (message.role !== Role.ROLE_USER) throw invalid("the message's role must be that of the user");
  if (message.parts.length === 0) throw invalid('the message has no parts');
  for (const field of ['messageId', 'contextId'] as const)
    if (message[field].length > MAX_ID_LENGTH)
      throw invalid(`${field} is longer than ${MAX_ID_LENGTH} characters`);
}

async function start(call: Call, message: Message): Promise<Omit<Sent, 'historyLength'>> {
  const { door, exposed, actor, origin, traceparent } = call;
  if (!exposed.agent)
    throw new HttpError(503, 'UNAVAILABLE', `the agent ${shown(exposed.name)} is not there now`);
  const parties = { caller: origin.agent, agent: exposed.name };
  const envelope = toRequest(message, parties, exposed.isRaw);
  const requestId = identityOf(envelope);
  // A repeat gets the first one's from the task, so it need not be the same.
  const contextId = message.contextId || randomUUID();
  envelope.conversationId ||= conversationOf(parties, contextId);
  const terms = { actor, envelope, requestId, traceparent, metadata: metadataFor(contextId) };
  const { task, isRepeat } = await door.starts.add(
    { key: '', dueAtMs: 0, parentId: '', ...terms },
    envelopeBytes(envelope),
  );
  if (isRepeat) return { task: task! };
  return { task: task!, first: { ...task!.status!, message: { envelope } as Mail } };
}

async function answer({ door, actor }: Call, id: string, message: Message): Promise<TaskRecord> {
  const envelope = createEnvelope({ performative: 'reply', ...toBody(message) });
  try {
    const requestId = identityOf(envelope);
    return (await door.tasks.answerTask({ actor, id, envelope, requestId })).task!;
  } catch (error) {
    if (!hasCode(error, 'FAILED_PRECONDITION')) return ifTaskIsGone(id)(error);
    throw new UnsupportedOperationError(
      `the task ${id} is not waiting for input; to start another, leave taskId out`,
    );
  }
}

/**
 * The same for a message that is sent again, whose `messageId` is among the parameters. One that
 * says something else under an old id is a new message, since dropping it would lose what it says.
 */
function identityOf({ receiver, conversationId, content, parameters }: Envelope): string {
  const hash = createHash('sha256');
  const said = [{ name: '', value: content }, ...parameters].filter(
    ({ name }) => name !== SKILLS_ONLY.name,
  );
  const texts = said.map(({ name, value }) => [name, value?.text, value?.json, value?.kqml]);
  hash.update(JSON.stringify([nameKey(receiver), conversationId, texts]));
  return hash.update(content?.data ?? '').digest('base64url');
}

function nextPause(
  { door, actor, closing }: Call,
  { id, status }: TaskRecord,
): Promise<TaskEvent[]> {
  const terms = { actor, id, after: status!.number, endOnly: true, withQuestions: true };
  return door.follower.next(terms, closing).catch(ifTaskIsGone(id));
}
