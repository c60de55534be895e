import { nameKeysOf } from '@entente/contracts';
import { addresseeOf, hasEnded, type Commitment } from './commitment.js';
import type { Hierarchy } from './hierarchy.js';
import { conversationKey, isPlainQuestion, labelKey } from './keys.js';
import { PolicyTable } from './policy-table.js';
import type { Ending, Policy } from './policy.js';
import { LABEL_ONLY_TYPE } from './standard-rules.js';
import { isPassedOn, isSame, reachedNobody, speaksFor, type Utterance } from './utterance.js';

export interface Verdict {
  state: Ending['as'];
  why: string;
}

/** These say that the work went wrong, where `sorry` and `refuse` decline it. */
const FAILURES = ['error', 'failure'];

/** Decides which commitments a message ends: by a policy, or else by the general rule. */
export class Endings {
  readonly #hierarchy: Hierarchy;
  readonly #table: PolicyTable;

  constructor(hierarchy: Hierarchy, policies: Policy[]) {
    this.#hierarchy = hierarchy;
    this.#table = new PolicyTable(hierarchy, policies);
  }

  keysFor(said: Utterance): string[] {
    const { envelope, origin } = said.mail;
    const mayWithdraw = this.#table.fitting(said).some(({ ends }) => ends!.by === 'creditor');
    const askers = !mayWithdraw ? [] : isPassedOn(said) ? [said.sender] : nameKeysOf(origin);
    const creditors = [envelope.receiver, ...askers].filter(Boolean);
    return creditors.flatMap((creditor) => [
      ...(said.cited ? [labelKey(creditor, said.cited)] : []),
      ...(this.#speaksInConversation(said)
        ? [conversationKey(creditor, envelope.conversationId)]
        : []),
    ]);
  }

  verdictOn(commitment: Commitment, said: Utterance): Verdict | undefined {
    const cites = isSame(said.cited, commitment.label);
    if (!cites && !this.#continues(commitment, said)) return undefined;
    if (reachedNobody(said) && !hasEnded(commitment) && isFrom('debtor', commitment, said))
      return { state: 'cancelled', why: 'the creditor had gone when the debtor answered' };
    for (const { name, ends } of this.#table.fitting(said)) {
      const { by, of, as } = ends!;
      if ((of?.includes(commitment.policy ?? '') ?? true) && isFrom(by, commitment, said))
        return { state: as, why: `${name}: the ${by} sent ${said.performative}` };
    }
    if (commitment.persistent || !isFrom('debtor', commitment, said)) return undefined;
    return this.#discharges(commitment, said, cites) ? { state: 'fulfilled', why: '' } : undefined;
  }

  isFailure({ performative }: Utterance): boolean {
    return FAILURES.some((kind) => this.#hierarchy.isA(performative, kind));
  }

  #speaksInConversation({ performative, mail }: Utterance): boolean {
    const isCopied = performative !== LABEL_ONLY_TYPE && this.#hierarchy.has(performative);
    return isCopied && mail.envelope.conversationId !== '';
  }

  /** Whether it belongs with the commitment by its conversation, though it does not cite it. */
  #continues(commitment: Commitment, said: Utterance): boolean {
    if (!isSame(said.mail.envelope.conversationId, commitment.conversationId)) return false;
    if (!this.#speaksInConversation(said) || isPlainQuestion(commitment)) return false;
    if (!said.cited || !commitment.label) return true;
    // It cites something else. Only a step of CASA's, which names its subject by its act, may.
    return said.act !== '' && !this.#hierarchy.isA(said.performative, 'reply');
  }

  #discharges({ performative, act = '' }: Commitment, said: Utterance, cites: boolean): boolean {
    // In KQML, whatever cites a label is its reply.
    if (cites && performative === 'reply') return true;
    return (
      this.#hierarchy.isA(said.performative, performative) &&
      ((cites && !said.act) || this.#hierarchy.actMatches(said.act, act))
    );
  }
}

export function isFrom(role: Ending['by'], commitment: Commitment, said: Utterance): boolean {
  const { debtor, creditor, creditorId, askedBy, passedTo = [] } = commitment;
  const { origin, envelope } = said.mail;
  if (role === 'creditor') {
    const isToDebtor =
      !debtor ||
      isSame(envelope.receiver, debtor) ||
      passedTo.some(({ name }) => !name || isSame(envelope.receiver, name));
    return isToDebtor && isSaidBy(said, creditor, creditorId);
  }
  if (!isSame(envelope.receiver, addresseeOf(commitment))) return false;
  const isPlatform = origin.trust === 'TRUST_PLATFORM';
  // Two agents may have sent questions with one :sender and label, and it is about only one.
  const isAboutAnother = !isSame(origin.promptedBy ?? creditor, askedBy ?? creditor);
  if (isAboutAnother && (role === 'platform' || origin.promptedBy !== undefined)) return false;
  if (!debtor) {
    // That one member of a group could not be reached says nothing about the others.
    if (isPlatform && said.performative === 'error') return false;
    return role === 'platform' ? isPlatform : origin.agent !== '';
  }
  const isDebtor = speaksForDebtor(commitment, said);
  return role === 'debtor' ? isDebtor : isPlatform && !isDebtor;
}

/** Whether it comes from the debtor, or from an agent to which the question was passed on. */
export function speaksForDebtor(commitment: Commitment, said: Utterance): boolean {
  const { debtor, debtorId, passedTo = [] } = commitment;
  const { agent, trust } = said.mail.origin;
  const isAgent = agent !== '' && trust !== 'TRUST_PLATFORM';
  return (
    isSaidBy(said, debtor, debtorId) ||
    passedTo.some(({ name, id }) => (name ? isSaidBy(said, name, id) : isAgent))
  );
}

function isSaidBy({ mail, isOpenMode }: Utterance, name: string, id: string | undefined): boolean {
  return speaksFor(mail.origin, name, isOpenMode ? undefined : id);
}
