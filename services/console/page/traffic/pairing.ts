// Which message answers which. This is the commitment service's rule for a plain question (see "What
// ends one" in docs/reference/commitments.md), so that the diagram and the commitments say the same.
import type { MessageView } from '../../src/views.js';
import { sameName } from '../format.js';
import type { Debt, Line } from './line.js';

/** An agent that uses one label for everything must not make each reply a long search. */
const MAX_DEBTS_PER_LABEL = 200;
const WITHDRAWAL = /^(cancel|discard|unsubscribe)$/i;
const AGREEMENT = /^agree$/i;
const UNDELIVERABLE = /^(error|sorry)$/i;

export class Pairing {
  /** By asker and label, oldest first. */
  readonly #debts = new Map<string, Debt[]>();
  /** The questions that a debtor has passed on, under the asker's name and label. */
  readonly #passedOn = new WeakMap<Debt, MessageView[]>();
  readonly #sinceGap = new Set<Debt>();

  /** Ties the next message to what it answers, and notes what it asks for. */
  add(line: Line, defaultDeadlineMs: number): void {
    const { inReplyTo, replyWith, fate } = line.message;
    if (inReplyTo && !sameName(inReplyTo, 'nil')) this.#answer(line, defaultDeadlineMs);
    // Nobody has heard a message that was dead on arrival.
    if (replyWith && (!fate || fate.isReplay))
      line.debt = this.#ask(line.message, defaultDeadlineMs);
  }

  addGap(fromMs: number): void {
    for (const debt of this.#sinceGap) debt.blindFromMs = fromMs;
    this.#sinceGap.clear();
  }

  forget({ message, debt }: Line): void {
    if (debt?.question !== message) return;
    this.#sinceGap.delete(debt);
    const key = labelKey(askerOf(message), message.replyWith);
    const rest = this.#debts.get(key)?.filter((one) => one !== debt) ?? [];
    if (rest.length > 0) this.#debts.set(key, rest);
    else this.#debts.delete(key);
  }

  #ask(question: MessageView, defaultDeadlineMs: number): Debt {
    const { atMs, replyByMs, hasNoDeadline } = question;
    const key = labelKey(askerOf(question), question.replyWith);
    const debts = this.#debts.get(key) ?? [];
    if (!comesFrom(question, askerOf(question)))
      for (const debt of debts.filter((one) => !one.end && this.#isFromDebtor(one, question)))
        this.#passedOn.set(debt, [...(this.#passedOn.get(debt) ?? []), question]);

    const byDefaultMs = hasNoDeadline && !replyByMs ? Infinity : atMs + defaultDeadlineMs;
    const dueMs = replyByMs > atMs ? replyByMs : byDefaultMs;
    // A replay is the same question, however late it comes.
    const repeated =
      debts.find((debt) => !debt.end && debt.question.id === question.id) ??
      debts.find((debt) => isOpen(debt, atMs) && isRetry(question, debt.question));
    if (repeated) {
      if (replyByMs) repeated.dueMs = Math.max(repeated.dueMs, dueMs);
      return repeated;
    }
    const debt = { question, dueMs, replyCount: 0 };
    this.#debts.set(key, [...debts.slice(1 - MAX_DEBTS_PER_LABEL), debt]);
    this.#sinceGap.add(debt);
    return debt;
  }

  #answer(line: Line, defaultDeadlineMs: number): void {
    const { message } = line;
    const { atMs, receiver, from, inReplyTo, performative } = message;
    const debtsTo = (asker: string): Debt[] => this.#debts.get(labelKey(asker, inReplyTo)) ?? [];
    if (WITHDRAWAL.test(performative))
      for (const debt of debtsTo(from))
        if (isOpenToAll(debt.question) || sameName(debt.question.receiver, receiver))
          debt.end ??= { message, isAnswer: false };

    const concerned = debtsTo(receiver).filter(
      (debt) => this.#isFromDebtor(debt, message) || isUndeliverable(debt.question, message),
    );
    // A label may be used again. Its answer is then to the open questions, or else to the last one.
    const open = concerned.filter((debt) => isOpen(debt, atMs));
    const last = concerned.at(-1);
    const settled = open.length > 0 ? open : last ? [last] : [];
    const [first] = settled;
    if (!first) return;
    line.request = first.question;
    line.isLate = atMs > nextDueMs(first, defaultDeadlineMs);
    // An answer in time to an asker who has gone lets the debtor off.
    const isHeard = message.fate?.reason !== 'receiver-gone' || line.isLate;
    // A replay repeats an answer that has been counted.
    for (const debt of message.fate?.isReplay ? [] : settled) {
      debt.end ??= { message, isAnswer: isHeard && this.#isFromDebtor(debt, message) };
      debt.replyCount++;
    }
  }

  #isFromDebtor(debt: Debt, message: MessageView): boolean {
    return [debt.question, ...(this.#passedOn.get(debt) ?? [])].some((question) =>
      mayAnswer(question, message),
    );
  }
}

/** The first answer has the question's deadline, and so has the result of agreed work, if that leaves it time. */
function nextDueMs({ end, dueMs, replyCount }: Debt, defaultDeadlineMs: number): number {
  if (!end || end.message.atMs > dueMs) return dueMs;
  const isResultOwed = replyCount === 1 && AGREEMENT.test(end.message.performative);
  return isResultOwed ? Math.max(dueMs, end.message.atMs + defaultDeadlineMs) : Infinity;
}

function mayAnswer(question: MessageView, message: MessageView): boolean {
  const { agent, trust } = message.origin;
  if (isOpenToAll(question)) return agent !== '' && trust !== 'platform';
  // The facilitator passes back what others have answered.
  if (sameName(question.receiver, 'facilitator') && sameName(message.sender, 'facilitator'))
    return true;
  return comesFrom(message, question.receiver);
}

/** The platform's word that a question will not be answered. About one member of a group, it says nothing of the rest. */
function isUndeliverable(question: MessageView, { origin, performative }: MessageView): boolean {
  if (origin.trust !== 'platform' || !UNDELIVERABLE.test(performative)) return false;
  const realAsker = comesFrom(question, askerOf(question)) ? '' : question.from;
  const isAboutIt = sameName(origin.promptedBy ?? '', realAsker);
  return isAboutIt && !(isOpenToAll(question) && sameName(performative, 'error'));
}

/** A question to a group, or with no receiver, is owed by whoever answers. */
function isOpenToAll({ addressing }: MessageView): boolean {
  return addressing !== 'direct';
}

function isOpen({ end, dueMs }: Debt, nowMs: number): boolean {
  return !end && nowMs <= dueMs;
}

function isRetry(question: MessageView, earlier: MessageView): boolean {
  return (['from', 'receiver', 'performative', 'act', 'conversationId'] as const).every((field) =>
    sameName(question[field], earlier[field]),
  );
}

/** Where its answers go, which need not be who sent it. */
function askerOf({ sender, from }: MessageView): string {
  return sender || from;
}

/** A legacy connection's several names count as one. */
function comesFrom({ origin }: MessageView, name: string): boolean {
  return [origin.agent, ...origin.aliases].some((one) => sameName(one, name));
}

function labelKey(asker: string, label: string): string {
  return JSON.stringify([asker, label]).toUpperCase();
}
