import {
  findParameter,
  isRefusal,
  partsOf,
  skillOf,
  textValue,
  valueText,
} from '@entente/contracts';
import type { Envelope, Message, Part, Value } from '@entente/contracts';
import { z } from 'zod';
import type { Said, Typed } from '../task-views.js';
import { clipped } from '../traffic/message-view.js';

const MAX_ATTACHMENTS = 10;
const ATTACHMENT_LENGTH = 200;

export const TYPED = z.object({ type: z.enum(['text', 'json', 'kqml']), text: z.string() });

/** The service that gets it checks the syntax. */
export function toValue({ type, text }: Typed): Value {
  return { [type]: type === 'text' ? text : text.trim(), bare: false };
}

export function saidByValue(value: Value | null | undefined, maxLength: number): Said {
  const text = value?.data ? '' : valueText(value);
  const type = value?.json !== undefined ? 'json' : value?.kqml !== undefined ? 'kqml' : 'text';
  return {
    ...{ from: '', performative: '', skill: '', type },
    text: clipped(text, maxLength),
    fullLength: text.length > maxLength ? text.length : undefined,
    attachments: value?.data ? [describe({ bytes: value.data })] : [],
  };
}

export function saidByEnvelope(envelope: Envelope, maxLength: number): Said {
  const said = saidByValue(gistOf(envelope), maxLength);
  const attachments = findParameter(envelope, 'x-parts') && otherParts(envelope);
  return {
    ...said,
    performative: clipped(envelope.performative),
    skill: clipped(skillOf(envelope) ?? ''),
    ...(attachments && { attachments }),
  };
}

export function saidBy({ envelope, origin }: Message, maxLength: number): Said {
  return { ...saidByEnvelope(envelope!, maxLength), from: clipped(origin?.agent ?? '') };
}

/** A refusal has its reason in a parameter, and a legacy agent may say all that it has to in those. */
function gistOf(envelope: Envelope): Value {
  const reason =
    isRefusal(envelope) || !envelope.content ? findParameter(envelope, 'comment') : undefined;
  const own = envelope.parameters.filter(({ name }) => !/^(skill$|x-)/i.test(name));
  const listed = (): string =>
    own.map(({ name, value }) => `:${name} ${valueText(value)}`).join(' ');
  return reason ?? envelope.content ?? textValue(listed());
}

/** All but the one that is shown as the content. */
function otherParts(envelope: Envelope): string[] {
  const parts = partsOf(envelope);
  const main = parts.find(({ data }) => data !== undefined) ?? parts.find(({ text }) => text);
  const others = parts.filter((part) => part !== main);
  const more = others.length - MAX_ATTACHMENTS;
  return [...others.slice(0, MAX_ATTACHMENTS).map(describe), ...(more > 0 ? [`${more} more`] : [])];
}

function describe({ filename, mediaType, bytes, url, text, data }: Part): string {
  const body = bytes ? `${bytes.length} bytes` : (url ?? text ?? JSON.stringify(data));
  return clipped([filename, mediaType, body].filter(Boolean).join(', '), ATTACHMENT_LENGTH);
}
