import {
  createEnvelope,
  enumWord,
  expectsReply,
  FACILITATOR,
  kqmlValue,
  printEnvelope,
  TASKS_MAILBOX,
  textValue,
} from '@entente/contracts';
import {
  findParameter,
  hasPerformative,
  valueText,
  type Envelope,
  type Message,
} from '@entente/contracts';
import type { MessageView, OriginView } from '../views.js';

const MAX_KQML_LENGTH = 64 * 1024;
const MAX_FIELD_LENGTH = 512;
const SUMMARY_LENGTH = 160;
const SUMMARY_PARAMETERS = 8;
const MAX_RECEIVERS = 50;
const FOR_THE_ROUTER = ['register', 'unregister', 'subscribe', 'unsubscribe'];

export function clipped(text: string, length = MAX_FIELD_LENGTH): string {
  return text.length > length ? `${text.slice(0, length).replace(/[\ud800-\udbff]$/, '')}…` : text;
}

export function toMessageView(message: Message): MessageView {
  const { id, acceptedAtMs, receiverCount, traceparent, copy } = message;
  const envelope = message.envelope!;
  const { agent, trust, dialect, verified, aliases, promptedBy } = message.origin!;
  const { principal = '', trustLevel = 0, delegates = [] } = verified ?? {};
  const kqml = printEnvelope(envelope);
  const receivers = (copy?.receivers.slice(0, MAX_RECEIVERS) ?? []).map((name) =>
    // The tasks service keeps a task's answers for its asker.
    clipped((name === TASKS_MAILBOX && envelope.receiver) || name),
  );
  // The gateway acts on these in the facilitator's name, though no inbox gets them.
  if (dialect && !envelope.receiver && hasPerformative(envelope, ...FOR_THE_ROUTER))
    receivers.push(FACILITATOR);
  return {
    id,
    atMs: acceptedAtMs,
    performative: clipped(envelope.performative),
    from: clipped(agent || envelope.sender || nameBeingTaken(envelope)),
    sender: clipped(envelope.sender),
    receiver: clipped(envelope.receiver),
    to: [...new Set(receivers)],
    receiverCount: copy?.fate ? 1 : receiverCount,
    addressing: enumWord(copy?.addressing ?? message.addressing, 'ADDRESSING_'),
    replyWith: expectsReply(envelope) ? clipped(envelope.replyWith) : '',
    inReplyTo: clipped(envelope.inReplyTo),
    replyByMs: envelope.replyByMs,
    hasNoDeadline: envelope.noDeadline,
    act: clipped(valueText(findParameter(envelope, 'act'))),
    conversationId: clipped(envelope.conversationId),
    summary: clipped(summaryOf(envelope), SUMMARY_LENGTH),
    ...(kqml.length > MAX_KQML_LENGTH
      ? { kqml: printEnvelope(shortened(envelope, kqml.length)), fullLength: kqml.length }
      : { kqml }),
    origin: {
      agent,
      trust: enumWord(trust, 'TRUST_') as OriginView['trust'],
      dialect,
      principal,
      trustLevel,
      delegates,
      aliases: aliases?.names.slice(0, MAX_RECEIVERS) ?? [],
      promptedBy,
    },
    traceparent,
    fate: copy?.fate ?? undefined,
  };
}

/** A legacy agent has no name yet when it registers one. */
function nameBeingTaken(envelope: Envelope): string {
  return hasPerformative(envelope, 'register') ? valueText(findParameter(envelope, 'name')) : '';
}

function summaryOf({ content, parameters }: Envelope): string {
  if (content) return valueText(content);
  const shown = parameters.slice(0, SUMMARY_PARAMETERS);
  return shown.map(({ name, value }) => `:${name} ${valueText(value)}`).join(' ');
}

/** It is still one message, with the start of its content as a string. It says so itself, wherever it is copied to. */
function shortened(envelope: Envelope, fullLength: number): Envelope {
  const fields = Object.entries(envelope).flatMap(([name, value]): [string, string][] =>
    typeof value === 'string' && name !== 'layout' ? [[name, clipped(value)]] : [],
  );
  return createEnvelope({
    ...Object.fromEntries(fields),
    replyByMs: envelope.replyByMs,
    content: envelope.content && textValue(clipped(valueText(envelope.content), 8 * 1024)),
    parameters: [{ name: 'x-cut-short-from', value: kqmlValue(String(fullLength)) }],
  });
}
