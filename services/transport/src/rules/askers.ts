import {
  expectsReply,
  findParameter,
  hasPerformative,
  StatusError,
  unwrap,
  valueText,
  type Addressing,
  type Envelope,
} from '@entente/contracts';
import type { Letter } from './letter.js';
import type { InboxRoute, Routes } from './routes.js';

/** Someone who awaits answers to a message, and wants to know who may give them. */
export interface Asker {
  inbox: InboxRoute;
  label: string;
}

/** A message may ask for its `:sender`, and a `forward` also for that of the message inside it. */
export function askersOf(
  routes: Routes,
  letter: Letter,
  addressing: Addressing,
): Asker[] | undefined {
  const { envelope } = letter;
  const asker =
    expectsReply(envelope) && !goesWithoutSaying(letter, addressing)
      ? askerOf(routes, envelope.sender, envelope.replyWith)
      : undefined;
  const inner = hasPerformative(envelope, 'forward') ? innerAskerOf(routes, envelope) : undefined;
  return asker || inner ? [asker, inner].filter((one) => one !== undefined) : undefined;
}

/** In open mode a name is all there is to know of an agent, and the asker wrote it. */
function goesWithoutSaying({ origin, options }: Letter, addressing: Addressing): boolean {
  return addressing === 'ADDRESSING_DIRECT' && !options.origin && !origin.verified;
}

function askerOf(routes: Routes, sender: string, label: string): Asker | undefined {
  const agent = routes.agent(sender);
  const inbox = agent && routes.replyInbox(agent, label);
  return inbox?.spec.copyQuestions ? { inbox, label } : undefined;
}

function innerAskerOf(routes: Routes, wrapper: Envelope): Asker | undefined {
  try {
    const { sender, replyWith } = unwrap(wrapper);
    const from = sender || valueText(findParameter(wrapper, 'from')) || wrapper.sender;
    return askerOf(routes, from, replyWith);
  } catch (error) {
    if (error instanceof StatusError) return undefined;
    throw error;
  }
}
