import { readFile } from 'node:fs/promises';
import { messageOf, type Mail } from '@entente/contracts';
import {
  andThen,
  changed,
  hasEffect,
  hasEnded,
  unchanged,
  type Commitment,
  type Transition,
} from './commitment.js';
import type { ConversationRules, ReadingContext } from './conversation-rules.js';
import { Endings, isFrom, speaksForDebtor, type Verdict } from './endings.js';
import { withAnswerOpened } from './forwards.js';
import { Hierarchy, withPrecedence } from './hierarchy.js';
import { conversationKey, labelKey } from './keys.js';
import { PolicyTable } from './policy-table.js';
import type { Policy, RuleBook } from './policy.js';
import { LABEL_ONLY_TYPE, STANDARD_RULES } from './standard-rules.js';
import { addresseeIn, termsOf } from './terms.js';
import { answer, awaitsAnswer, blocks, create, extend, renew } from './transitions.js';
import { advance } from './triggers.js';
import {
  isBorrowed,
  isSame,
  reachedNobody,
  utteranceOf,
  verifiedId,
  type Utterance,
} from './utterance.js';

export class Conversations implements ConversationRules {
  readonly patterns: readonly string[];
  readonly #hierarchy: Hierarchy;
  readonly #creating: PolicyTable;
  readonly #endings: Endings;

  constructor({ types, policies }: RuleBook) {
    const hierarchy = new Hierarchy(types);
    this.#hierarchy = hierarchy;
    this.#creating = new PolicyTable(
      hierarchy,
      policies.filter(({ creates }) => creates),
    );
    this.#endings = new Endings(
      hierarchy,
      policies.filter(({ ends }) => ends),
    );
    this.patterns = [
      '(* &key :in-reply-to *)',
      '(forward . *)',
      ...hierarchy.types.flatMap((type) => this.#patternsFor(type)),
    ];
  }

  #patternsFor(type: string): string[] {
    const makers = this.#creating.about(type).filter(({ creates }) => creates!.length > 0);
    const openers = makers.filter(({ when }) => !when.answers);
    const needsNoLabel = openers.some(({ when }) => !when.has?.includes('reply-with'));
    const act = openers.every(({ when }) => when.act || when.has?.includes('act')) ? ' :act *' : '';
    return [
      ...(openers.length > 0 ? [`(${type} &key :reply-with *${act})`] : []),
      ...(type !== LABEL_ONLY_TYPE || needsNoLabel ? [`(${type} &key :conversation-id *)`] : []),
    ];
  }

  keysFor(mail: Mail): string[] {
    const said = utteranceOf(withAnswerOpened(mail));
    const { receiver, conversationId } = said.mail.envelope;
    const keys = new Set(this.#endings.keysFor(said));
    // A new commitment's own key finds the equal one that would make it a duplicate.
    for (const { creates } of this.#creating.fitting(said)) {
      for (const { debtor } of creates!) {
        const [creditor, label] =
          debtor === 'sender' ? [receiver, said.cited] : [said.sender, said.label];
        if (label) keys.add(labelKey(creditor, label));
        else if (conversationId) keys.add(conversationKey(creditor, conversationId));
      }
    }
    return [...keys];
  }

  read(mail: Mail, stored: readonly Commitment[], context: ReadingContext): Transition[] {
    const said = utteranceOf(withAnswerOpened(mail), context.isOpenMode);
    const { acceptedAtMs } = mail;
    const distinct =
      stored.length > 1 ? [...new Map(stored.map((one) => [one.serial, one])).values()] : stored;
    const changes = distinct.map((commitment) => advance(commitment, acceptedAtMs));
    const answered = this.#end(said, changes);
    for (const [index, change] of changes.entries())
      changes[index] = andThen(change, (commitment) => carryOn(commitment, said, context));

    for (const policy of reachedNobody(said) ? [] : this.#creating.fitting(said)) {
      const { answers } = policy.when;
      const cause = answers && answered.find(({ policy: maker }) => answers.includes(maker ?? ''));
      if (answers && !cause) continue;
      createAll(policy, said, cause, context, changes);
      if (changes.length > distinct.length + 1)
        changes.push(...withPrecedence(changes.splice(distinct.length), this.#hierarchy));
      break;
    }
    return changes.filter(hasEffect);
  }

  /** Updates `changes`, and returns the commitments that the message fulfilled or answered late. */
  #end(said: Utterance, changes: Transition[]): Commitment[] {
    const verdicts = changes.flatMap(({ commitment }, index) => {
      const verdict = awaitsAnswer(commitment) && this.#endings.verdictOn(commitment, said);
      return verdict ? { verdict, index, isLate: hasEnded(commitment) } : [];
    });
    // An answer that is in time for the agent that was asked last may be late for one before it.
    const isBehind = (index: number): boolean =>
      verdicts.some((other) =>
        isSame(changes[other.index]!.commitment.askedBy, changes[index]!.commitment.debtor),
      );
    // A label may be used again. Its answer is then to the open question, or else to the last one.
    const inTime = verdicts.filter(({ isLate }) => !isLate);
    const behind = verdicts.filter(({ isLate, index }) => isLate && isBehind(index));
    const newest = (): typeof verdicts =>
      verdicts
        .sort((a, b) => changes[b.index]!.commitment.serial - changes[a.index]!.commitment.serial)
        .slice(0, 1);
    const settled = new Set([...(inTime.length > 0 ? inTime : newest()), ...behind]);
    return [...settled].flatMap(({ index, verdict }) => {
      const isFailure = verdict.state === 'fulfilled' && this.#endings.isFailure(said);
      changes[index] = andThen(changes[index]!, (one) =>
        settle(isFailure && !hasEnded(one) ? { ...one, failed: true } : one, verdict, said),
      );
      return verdict.state === 'fulfilled' ? changes[index].commitment : [];
    });
  }
}

/** What a message does to a commitment that it does not end. */
function carryOn(commitment: Commitment, said: Utterance, context: ReadingContext): Transition {
  if (said.label && isBorrowed(said) && !said.cited) return passOn(commitment, said, context);
  const isAnswer =
    commitment.allowanceMs !== undefined &&
    isSame(said.cited, commitment.label) &&
    isFrom('debtor', commitment, said);
  return isAnswer ? renew(commitment, said.mail.acceptedAtMs) : unchanged(commitment);
}

function settle(commitment: Commitment, { state, why }: Verdict, said: Utterance): Transition {
  const { mail } = said;
  // Answering an open question late puts nobody in the wrong.
  if (commitment.debtor || state !== 'fulfilled' || hasEnded(commitment))
    return answer(commitment, state, mail.acceptedAtMs, why);
  const debtorId = verifiedId(mail.origin);
  const owed = { ...commitment, debtor: mail.origin.agent, ...(debtorId && { debtorId }) };
  return answer(owed, state, mail.acceptedAtMs, why);
}

function createAll(
  { name, creates }: Policy,
  said: Utterance,
  answered: Commitment | undefined,
  context: ReadingContext,
  changes: Transition[],
): void {
  for (const creation of creates!) {
    const terms = termsOf(name, creation, { said, answered, context });
    if (!terms) continue;
    const equal = changes.findIndex(({ commitment }) => blocks(commitment, terms));
    if (equal >= 0) {
      // A question that is asked again, or replayed, may allow more time.
      const { acceptedAtMs } = said.mail;
      changes[equal] = andThen(changes[equal]!, (one) =>
        extend(one, terms.dueAtMs ?? 0, acceptedAtMs),
      );
      continue;
    }
    const made = create(
      terms,
      context.nextSerial(),
      said.mail.acceptedAtMs,
      context.defaultDeadlineMs,
    );
    changes.push(answered ? { ...made, followsAnswer: true } : made);
  }
}

/** Past this many, anyone may answer, so that the list stays short. */
const MAX_PASSED_TO = 64;

/** Notes that the debtor has put its question to another, under the asker's `:sender` and label. */
export function passOn(
  commitment: Commitment,
  said: Utterance,
  context: ReadingContext,
): Transition {
  const { debtor, creditor, label, passedTo = [] } = commitment;
  const isSameQuestion = isSame(said.sender, creditor) && isSame(said.label, label);
  if (!debtor || !isSameQuestion || !awaitsAnswer(commitment) || !speaksForDebtor(commitment, said))
    return unchanged(commitment);
  const [name, id] = addresseeIn(said, context);
  if (passedTo.some((one) => !one.name || isSame(one.name, name))) return unchanged(commitment);
  const next = passedTo.length < MAX_PASSED_TO ? { name, id } : { name: '' };
  const passed = { ...commitment, passedTo: [...passedTo, next] };
  return changed(passed, 'passed-on', said.mail.acceptedAtMs, name && `to ${name}`);
}

/** The standard rules, extended by a file if one is given. Rejects with the place of each fault. */
export async function loadRules(file?: string): Promise<ConversationRules> {
  if (!file) return new Conversations(STANDARD_RULES);
  const text = await readFile(file, 'utf8').catch((cause: unknown) => {
    throw new Error(`cannot read the rules file ${file}: ${messageOf(cause)}`, { cause });
  });
  // The YAML reader and the checker take long to load, and most starts need neither.
  const { withRulesFile } = await import('./rules-file.js');
  return new Conversations(withRulesFile(STANDARD_RULES, file, text));
}
