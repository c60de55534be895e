import type { Commitment, Terms } from './commitment.js';
import type { ReadingContext } from './conversation-rules.js';
import { splitAct } from './hierarchy.js';
import type { Creation } from './policy.js';
import { isBorrowed, isPassedOn, isSame, parameterOf, verifiedId } from './utterance.js';
import type { Utterance } from './utterance.js';

type Party = [name: string, id: string | undefined];

interface Occasion {
  said: Utterance;
  /** The commitment that the message has just fulfilled, if the policy asks for one. */
  answered: Commitment | undefined;
  context: ReadingContext;
}

/** What a policy makes of a message, unless nobody could be owed it or no message could end it. */
export function termsOf(policy: string, creation: Creation, occasion: Occasion): Terms | undefined {
  const { said, answered, context } = occasion;
  const { id, envelope, acceptedAtMs } = said.mail;
  const isPromise = creation.debtor === 'sender';
  // An offer that has lapsed no longer binds whoever made it.
  if (!isPromise && answered?.state === 'violated') return undefined;
  // The facilitator passes no agreement back.
  if (!isPromise && answered?.brokered) return undefined;
  const sender = senderOf(occasion, isPromise);
  const receiver = receiverOf(occasion);
  const [[debtor, debtorId], [creditor, creditorId]] = isPromise
    ? [sender, receiver]
    : [receiver, sender];
  const label = isPromise ? (answered?.label ?? said.cited) : said.label;
  const conversationId = envelope.conversationId || answered?.conversationId;
  if (!creditor || (isPromise && !debtor) || !(label || conversationId)) return undefined;

  const terms: Terms = {
    debtor,
    creditor,
    performative: creation.performative,
    policy,
    messageId: id,
  };
  const act = actOf(creation.act ?? '', occasion);
  const priority = parameterOf(said.mail, 'priority');
  if (debtorId) terms.debtorId = debtorId;
  if (creditorId) terms.creditorId = creditorId;
  if (isPromise ? answered?.brokered : isPassedOn(said)) terms.brokered = true;
  if (!isPromise && isBorrowed(said)) terms.askedBy = said.mail.origin.agent;
  if (act) terms.act = act;
  if (label) terms.label = label;
  if (conversationId) terms.conversationId = conversationId;
  if (creation.action) terms.action = creation.action;
  if (creation.persistent) terms.persistent = true;
  if (/^-?\d{1,9}$/.test(priority)) terms.priority = Number(priority);
  if (!debtor || parameterOf(said.mail, 'recipients') === '*') terms.obligated = false;
  // Agreeing early must not cost the debtor the time that the asker allowed.
  if (isPromise && answered?.dueAtMs !== undefined)
    terms.dueAtMs = Math.max(answered.dueAtMs, acceptedAtMs + context.defaultDeadlineMs);
  // Nobody could meet a time that has passed, as it has if the sender's clock is behind.
  else if (envelope.replyByMs)
    terms.dueAtMs =
      envelope.replyByMs > acceptedAtMs
        ? envelope.replyByMs
        : acceptedAtMs + context.defaultDeadlineMs;
  else if (isPromise ? answered?.noDeadline : envelope.noDeadline) terms.noDeadline = true;
  if (creation.performative === 'eos' && !terms.noDeadline)
    terms.allowanceMs = terms.dueAtMs ? terms.dueAtMs - acceptedAtMs : context.defaultDeadlineMs;
  return terms;
}

/** Anyone may have answers sent elsewhere, but only the real sender can be bound by its message. */
function senderOf({ said, context }: Occasion, isBound: boolean): Party {
  const { origin } = said.mail;
  if (isBound || isSame(said.sender, origin.agent) || isPassedOn(said))
    return [origin.agent, verifiedId(origin)];
  return [said.sender, context.verifiedIdOf(said.sender)];
}

function receiverOf({ said, answered, context }: Occasion): Party {
  return answered ? [answered.creditor, answered.creditorId] : addresseeIn(said, context);
}

export function addresseeIn(said: Utterance, context: ReadingContext): Party {
  const { receiver } = said.mail.envelope;
  if (receiver === '' || receiver === '*' || context.isGroup(receiver)) return ['', undefined];
  return [receiver, context.verifiedIdOf(receiver)];
}

function actOf(template: string, { said, answered }: Occasion): string {
  return splitAct(template)
    .flatMap((word) => {
      if (word === '$performative') return said.performative;
      if (word === '$act') return splitAct(said.act);
      return word === '$subject' ? splitAct(answered?.act ?? '').slice(1) : word;
    })
    .join('|');
}
