import { randomBytes } from 'node:crypto';
import { registerName } from '@entente/client';
import { envelopeFromKqml, expectsReply, nameKey, StatusError } from '@entente/contracts';
import { FACILITATOR, pages, shown, type Envelope } from '@entente/contracts';
import { KqmlError, parseMessage } from '@entente/kqml';
import { z } from 'zod';
import { awaitReplies, type ReplyInbox } from './await-replies.js';
import { COUNT, type StreamHandlers, type Visit } from './call.js';

const MAX_WAIT_MS = 30_000;
const INBOX_PREFIX = 'console-';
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
    const wasThere = given !== undefined && (await exists(visit, given));
    // A name cannot be given back, since an agent may have taken it by then.
    if (given !== undefined && !wasThere) await checkReceiver(visit, envelope.receiver, given);
    const { name, anonymous } = await registerName(transport, 'the transport', given, caller?.id);
    const inbox = { agent: name, inbox: INBOX_PREFIX + randomBytes(8).toString('hex') };
    envelope.sender = name;
    let replies: ReturnType<typeof awaitReplies> | undefined;
    try {
      if (waitMs > 0) {
        if (!expectsReply(envelope)) envelope.replyWith = inbox.inbox;
        else if (wasThere) await endEarlierWait(visit, name, envelope.replyWith);
        await createReplyInbox(visit, inbox, envelope.replyWith);
      }
      const receipt = (await transport.sendMessage({ envelope }, { signal })).receipt!;
      const { messageId: id, receiverCount } = receipt;
      // If the page goes, a named sender's inbox takes the replies. A made-up one has only this wait.
      const waiter = anonymous ? { ...visit, signal: visit.stopping } : visit;
      if (waitMs > 0 && receiverCount > 0)
        replies = awaitReplies(waiter, inbox, envelope, receipt, waitMs);
      yield { kind: 'sent', id, from: name, receiverCount, isWaiting: replies !== undefined };
      // `yield*` would end the wait along with this generator.
      for (let next; (next = await replies?.next()) && !next.done;) yield next.value;
    } finally {
      if (anonymous && replies) await finish(replies);
      const cleanUp = { signal: AbortSignal.timeout(CLEAN_UP_TIMEOUT_MS) };
      // Holds end a made-up name and an inbox in any case.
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

async function exists({ clients, signal }: Visit, name: string): Promise<boolean> {
  return (await clients.transport.listAgents({ names: [name] }, { signal })).agents.length > 0;
}

async function checkReceiver(visit: Visit, receiver: string, sender: string): Promise<void> {
  const { clients, signal } = visit;
  const key = nameKey(receiver);
  if (['', sender, FACILITATOR].map(nameKey).includes(key) || (await exists(visit, receiver)))
    return;
  const all = pages((pageToken) => clients.transport.listGroups({ pageToken }, { signal }));
  for await (const { groups } of all) if (groups.some(({ name }) => nameKey(name) === key)) return;
  throw new StatusError('NOT_FOUND', `no agent or group is named ${shown(receiver)}`);
}

/** A label leads to one inbox, so a message that uses it again takes the replies from then on. */
async function endEarlierWait(
  { clients: { transport }, signal }: Visit,
  agent: string,
  label: string,
): Promise<void> {
  const { inboxes } = await transport.listInboxes({ agent }, { signal });
  const earlier = inboxes.find(
    ({ name, spec }) =>
      name.startsWith(INBOX_PREFIX) && nameKey(spec!.replyLabel) === nameKey(label),
  );
  if (earlier) await transport.deleteInbox({ agent, inbox: earlier.name }, { signal });
}

async function createReplyInbox(
  { clients, signal }: Visit,
  inbox: ReplyInbox,
  replyLabel: string,
): Promise<void> {
  const limits = { maxMessages: 0, maxBytes: 0, holdMs: REPLY_HOLD_MS };
  const spec = { ...limits, replyLabel, exactLabel: true, copyQuestions: true };
  await clients.transport.createInbox({ ...inbox, spec }, { signal });
}

/** Takes the replies that nobody is left to see, so that they do not become dead letters. */
async function finish(replies: AsyncIterable<unknown>): Promise<void> {
  try {
    for await (const _ of replies);
  } catch {
    // There is nobody to tell.
  }
}
