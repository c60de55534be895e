import { createHash } from 'node:crypto';
import { isPlatformName, nameKey, nameKeysOf, type Mail } from '@entente/contracts';
import type { Received } from '@entente/client';
import type { Core } from '../core.js';
import { findQuestions, saveQuestions, type Question } from '../sql/questions.js';

const REMEMBERED_MS = 24 * 3_600_000;

/** The transport's word that the agent has asked something. It is not mail. */
export function isNote({ screening }: Mail): boolean {
  return screening!.inboxId === 0;
}

/** Stores the questions that the agent has asked, and returns the messages that answer one. */
export async function findReplies(
  { store, clock }: Core,
  screenId: number,
  batch: readonly Received[],
): Promise<Set<Received>> {
  const asked = batch.filter(({ message }) => isNote(message)).map(toQuestion);
  if (asked.length > 0)
    await store.transaction((transaction) => saveQuestions(transaction, screenId, asked));
  const citing = batch.filter(({ message }) => message.envelope.inReplyTo !== '');
  if (citing.length === 0) return new Set();
  const labels = citing.map(({ message }) => labelKey(message.envelope.inReplyTo));
  const open = await findQuestions(store, screenId, labels, clock.now());
  return new Set(
    citing.filter(({ message: { origin } }, index) => {
      const askees = open.get(labels[index]!);
      if (!askees) return false;
      if (origin.trust === 'TRUST_PLATFORM' || askees.has('')) return true;
      return nameKeysOf(origin).some((key) => askees.has(key));
    }),
  );
}

function toQuestion({ position, message }: Received): Question {
  const [agent = ''] = message.screening!.names;
  return {
    position,
    label: labelKey(message.envelope.replyWith),
    // Whoever the facilitator finds may answer.
    agent: isPlatformName(agent) ? '' : nameKey(agent),
    expiresMs: message.acceptedAtMs + REMEMBERED_MS,
  };
}

/** A label may be longer than an index takes. */
function labelKey(label: string): string {
  return createHash('sha256').update(nameKey(label)).digest('base64url');
}
