import type { Envelope } from '@entente/contracts';
import { isList, sameWord, type Expression, type KqmlMessage } from '@entente/kqml';
import { Refusal } from '../../shared/refusals.js';
import type { Module } from '../module.js';
import type { Outbox } from '../outbox.js';
import type { Peer } from '../peer.js';

/** A module's message to the facilitator. */
export interface Call {
  peer: Peer;
  module: Module;
  outbox: Outbox;
  /** As it was written. */
  message: KqmlMessage;
  /** With its sender stamped. Replies are made from this. */
  envelope: Envelope;
}

export type Content = readonly Expression[];

/** Throws a `Refusal` to answer with an `error`. */
export type ContentHandler = (call: Call, content: Content) => Promise<void> | void;

export function listContent({ message }: Call): Content {
  const verb = message.performative.toUpperCase();
  const content = message.get(':content');
  if (content === undefined) throw new Refusal(`missing content for ${verb}`);
  if (!isList(content)) throw new Refusal(`content of ${verb} is not a list`);
  return content;
}

export function argument(content: Content, keyword: string): Expression | undefined {
  const at = content.findIndex((element) => sameWord(element, keyword));
  return at < 0 ? undefined : content[at + 1];
}

export const ignore: ContentHandler = () => {};
