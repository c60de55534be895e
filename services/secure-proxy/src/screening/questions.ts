import {
  expectsReply,
  FACILITATOR,
  hashOf,
  hasPerformative,
  isPlatformName,
  nameKey,
  nameKeysOf,
  untagged,
  type Mail,
} from '@entente/contracts';
import type { Clock, Logger } from '@entente/runtime';
import type { Queued, ProxyStore } from '../deps.js';
import { findQuestions, saveQuestions, sizeOf, trimQuestions } from '../sql/questions.js';
import type { Question } from '../sql/questions.js';

export const REMEMBERED_MS = 24 * 3_600_000;
/** A replica measures all questions again once it has added this part of their limit. */
const MEASURED_EVERY = 1 / 16;

/** The transport's word that the agent has asked something. It is not mail. */
export function isNote({ screening }: Mail): boolean {
  return screening!.inboxId === 0;
}

/** Whether a note says that its origin has forwarded the agent's question. */
function isPassedOn({ message }: Queued): boolean {
  return message.envelope.sender !== '';
}

/** What protected agents have asked, and of whom. */
export class Questions {
  #addedBytes = Infinity;

  constructor(
    private readonly store: ProxyStore,
    private readonly clock: Clock,
    private readonly log: Logger,
    private readonly maxBytes: number,
  ) {}

  /** Stores the questions that the agent has asked, and returns the messages that answer one. */
  async findReplies(screenId: number, batch: readonly Queued[]): Promise<Set<Queued>> {
    const notes = batch.filter(({ message }) => isNote(message));
    const asked = notes.filter((note) => !isPassedOn(note)).map(toQuestion);
    if (asked.length > 0) await this.#save(screenId, asked);
    for (const note of notes.filter(isPassedOn)) await this.#passOn(screenId, note);
    const citing = batch.filter(({ message }) => message.envelope.inReplyTo !== '');
    if (citing.length === 0) return new Set();
    const labels = citing.map(({ message }) => labelKey(message.envelope.inReplyTo));
    const open = await findQuestions(this.store, screenId, labels, this.clock.now());
    return new Set(
      citing.filter(({ message }, index) => {
        const askees = open.get(labels[index]!);
        return askees !== undefined && mayAnswer(message, askees);
      }),
    );
  }

  /** Only an agent that may answer a question can have another answer it. */
  async #passOn(screenId: number, note: Queued): Promise<void> {
    const question = toQuestion(note);
    const open = await findQuestions(this.store, screenId, [question.label], this.clock.now());
    const askees = open.get(question.label);
    if (askees && mayAnswer(note.message, askees)) await this.#save(screenId, [question]);
  }

  async #save(screenId: number, asked: Question[]): Promise<void> {
    const { store, log, maxBytes } = this;
    await store.transaction((transaction) => saveQuestions(transaction, screenId, asked));
    for (const question of asked) this.#addedBytes += sizeOf(question);
    if (this.#addedBytes < maxBytes * MEASURED_EVERY) return;
    this.#addedBytes = 0;
    const count = await store.transaction((transaction) => trimQuestions(transaction, maxBytes));
    if (count > 0)
      log.warn({ count }, "forgot protected agents' questions (--max-proxy-questions-size)");
  }
}

function mayAnswer({ envelope, origin }: Mail, askees: Set<string>): boolean {
  if (origin.trust === 'TRUST_PLATFORM')
    return origin.promptedBy === undefined || askees.has(nameKey(origin.promptedBy));
  if (nameKeysOf(origin).some((key) => askees.has(key))) return true;
  // The facilitator passes back only the answers of those that it asked, but anyone's wrappers.
  const isPassedBack =
    isPlatformName(envelope.sender) &&
    !expectsReply(envelope) &&
    !hasPerformative(envelope, 'forward');
  return isPassedBack && askees.has(nameKey(FACILITATOR));
}

function toQuestion({ position, message }: Queued): Question {
  return {
    position,
    label: labelKey(message.envelope.replyWith),
    agents: message.screening!.names.map(nameKey),
    expiresMs: message.acceptedAtMs + REMEMBERED_MS,
  };
}

/** A label may be longer than an index takes. Inside a wrapper, an odd one has no tag. */
function labelKey(label: string): string {
  return hashOf(nameKey(untagged(label) ?? label));
}
