// A2A's messages as envelopes, and back, for calls in and out. What an outsider writes becomes only
// content and the quoted values of parameters that are named here: never a field, nor a keyword.
// Only types come from the A2A package, so this file does not load it.
import { createHash } from 'node:crypto';
import type { Message, Part as A2aPart } from '@a2a-js/sdk';
import {
  bodyOfParts,
  createEnvelope,
  findParameter,
  invalid,
  messageIdParameter,
  nameKey,
  partsOf,
  skillOf,
  skillParameter,
  SKILLS_ONLY,
  valueText,
  withExactNumbers,
  type Envelope,
  type MessageBody,
  type Part,
} from '@entente/contracts';

export { isBare, messageIdOf } from '@entente/contracts';

/** Who talks to whom. A `contextId` means something only between the two. */
export interface Parties {
  caller: string;
  agent: string;
}

/**
 * An outside caller's request. It names a skill as `metadata.skill`. Throws INVALID_ARGUMENT.
 *
 * @param isRaw The agent is exposed with `--raw`, so a legacy one may get what is no skill's call.
 */
export function toRequest(message: Message, parties: Parties, isRaw: boolean): Envelope {
  if (message.parts.length === 0) throw invalid('the message has no parts');
  const { content, parameters } = toBody(message);
  const skill: unknown = message.metadata?.skill ?? undefined;
  if (skill !== undefined && (typeof skill !== 'string' || skill === ''))
    throw invalid("metadata.skill must be the id of one of the card's skills");
  if (skill) parameters.push(skillParameter(skill));
  if (!isRaw) parameters.push(SKILLS_ONLY);
  const conversationId = message.contextId && conversationOf(parties, message.contextId);
  const receiver = parties.agent;
  return createEnvelope({ performative: 'request', receiver, conversationId, content, parameters });
}

/** For an outside caller's request, or its answer to a question back. */
export function toBody({ parts, messageId }: Message): MessageBody {
  const body = bodyOfParts(parts.map(fromA2aPart));
  body.parameters.push(messageIdParameter(messageId));
  return body;
}

/** For a linked agent's message or artifacts, whose long numbers are marked. */
export function toExactBody(parts: A2aPart[]): MessageBody {
  return bodyOfParts(parts.map(fromA2aPart).map(withExactNumbers));
}

/** One word, whatever the caller wrote, and never that of another caller's conversation. */
export function conversationOf({ caller, agent }: Parties, contextId: string): string {
  const scoped = JSON.stringify([nameKey(caller), nameKey(agent), contextId]);
  return `a2a-${createHash('sha256').update(scoped).digest('hex').slice(0, 32)}`;
}

/** `messageIdOf` gives the id of an envelope that began as an A2A message. */
export function toMessage(
  envelope: Envelope,
  ids: Pick<Message, 'messageId' | 'role'> & Partial<Pick<Message, 'contextId' | 'taskId'>>,
): Message {
  const { messageId, role, contextId = '', taskId = '' } = ids;
  const skill = skillOf(envelope);
  return {
    messageId,
    role,
    contextId,
    taskId,
    extensions: [],
    referenceTaskIds: [],
    parts: toParts(envelope),
    metadata: skill === undefined ? undefined : { skill },
  };
}

/** Never none, as A2A requires. Without content it is the comment, as of a refusal, or empty text. */
export function toParts(envelope: Envelope): A2aPart[] {
  const parts = partsOf(envelope);
  if (parts.length === 0) parts.push({ text: valueText(findParameter(envelope, 'comment')) });
  return parts.map(toA2aPart);
}

function fromA2aPart({ content, filename, mediaType, metadata }: A2aPart): Part {
  const about = {
    filename: filename || undefined,
    mediaType: mediaType || undefined,
    metadata: metadata && Object.keys(metadata).length > 0 ? metadata : undefined,
  };
  switch (content?.$case) {
    case 'text':
      return { text: content.value, ...about };
    case 'raw':
      return { bytes: content.value, ...about };
    case 'url':
      return { url: content.value, ...about };
    default:
      // The package reads the data `null` as a part with nothing in it.
      return { data: content?.value ?? null, ...about };
  }
}

function toA2aPart(part: Part): A2aPart {
  const { filename = '', mediaType = '', metadata } = part;
  return { content: toA2aContent(part), filename, mediaType, metadata };
}

function toA2aContent({ text, data, bytes, url }: Part): A2aPart['content'] {
  if (text !== undefined) return { $case: 'text', value: text };
  if (url !== undefined) return { $case: 'url', value: url };
  return bytes ? { $case: 'raw', value: Buffer.from(bytes) } : { $case: 'data', value: data };
}
