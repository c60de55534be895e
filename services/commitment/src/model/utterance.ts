import {
  comesFrom,
  expectsReply,
  findParameter,
  isPlatformName,
  nameKey,
  valueText,
  type Mail,
  type Origin,
} from '@entente/contracts';

/** An act is copied into commitments, and a parameter can be as long as a message. */
const MAX_ACT_LENGTH = 1000;

/** What the rules read in a message. Whatever it lacks is empty. */
export interface Utterance {
  mail: Mail;
  /** In lower case. */
  performative: string;
  act: string;
  /** Where its answers go, which need not be who sent it. */
  sender: string;
  label: string;
  cited: string;
  isOpenMode: boolean;
}

export function utteranceOf(mail: Mail, isOpenMode = false): Utterance {
  const { envelope, origin } = mail;
  return {
    mail,
    performative: envelope.performative.toLowerCase(),
    act: parameterOf(mail, 'act').slice(0, MAX_ACT_LENGTH),
    sender: envelope.sender || origin.agent,
    label: expectsReply(envelope) ? envelope.replyWith : '',
    cited: isSame(envelope.inReplyTo, 'nil') ? '' : envelope.inReplyTo,
    isOpenMode,
  };
}

export function parameterOf({ envelope }: Mail, name: string): string {
  return envelope.parameters.length === 0 ? '' : valueText(findParameter(envelope, name));
}

/** The facilitator has sent it for the agent that is its origin. */
export function isPassedOn({ sender, mail }: Utterance): boolean {
  return isPlatformName(sender) && mail.origin.trust !== 'TRUST_PLATFORM';
}

/** Its answers are to go to another agent than the one that sent it. */
export function isBorrowed(said: Utterance): boolean {
  const { origin } = said.mail;
  return origin.agent !== '' && !comesFrom(origin, said.sender) && !isPlatformName(said.sender);
}

/** An answer that was refused, because its receiver or the inbox that asked is gone. */
export function reachedNobody({ mail }: Utterance): boolean {
  return mail.copy?.addressing === 'ADDRESSING_DIRECT' && mail.receiverCount === 0;
}

/** Whether both are there, and are one name or label. */
export function isSame(one: string | undefined, other: string | undefined): boolean {
  return !!one && !!other && (one === other || nameKey(one) === nameKey(other));
}

/** Goes by the origin, since `:sender` is only a claim. A party with an id must be verified as it. */
export function speaksFor(origin: Origin, name: string, id: string | undefined): boolean {
  if (!comesFrom(origin, name)) return false;
  return id === undefined || verifiedId(origin) === id;
}

export function verifiedId({ trust, verified }: Origin): string | undefined {
  return trust === 'TRUST_VERIFIED' ? verified?.nameId : undefined;
}
