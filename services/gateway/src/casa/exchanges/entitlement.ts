// Who may answer or cancel an exchange. It goes by a message's origin, never by its `:sender`.
import { comesFrom, isPlatformName, nameKey, nameKeysOf, type Mail } from '@entente/contracts';
import type { TransportAccess } from '../../shared/agents.js';
import { findDomain } from '../domains/groups.js';
import { fingerprint, type Exchange, type Inbound, type Outbound } from './exchange.js';

/** Those of a larger domain can answer only while they are members. If a question is passed on to more, any named agent can. */
const MAX_MEMBERS_RECORDED = 500;

/** For the exchange of a question to a domain. */
export async function recordOfMembers(context: TransportAccess, domain: string): Promise<string[]> {
  const members = (await findDomain(context, domain))?.members ?? [];
  return members.slice(0, MAX_MEMBERS_RECORDED).map((name) => memberMark(nameKey(name)));
}

/** Gives the test for one batch of mail, which looks each group up once. */
export function answerCheck(
  context: TransportAccess,
): (question: Inbound, answer: Mail) => Promise<boolean> {
  const groups = new Map<string, Promise<Set<string>>>();
  const membersOf = async (name: string): Promise<Set<string>> =>
    new Set((await findDomain(context, name))?.members.map(nameKey));

  return async ({ writer, receiver, members, passedTo = [] }, { origin, envelope }) => {
    if (writer === undefined || receiver === undefined) return true;
    if (origin.trust === 'TRUST_PLATFORM')
      return nameKey(origin.promptedBy ?? writer) === nameKey(writer);
    if (comesFrom(origin, receiver)) return true;
    const keys = nameKeysOf(origin);
    if (keys.some((key) => passedTo.includes(memberMark(key)))) return true;
    if (passedTo.length > MAX_MEMBERS_RECORDED && origin.agent !== '') return true;
    // Only the platform can send as the facilitator, and it has checked whose answers it brokers.
    if (isPlatformName(receiver)) return isPlatformName(envelope.sender);
    if (members && keys.some((key) => members.includes(memberMark(key)))) return true;
    if (!groups.has(receiver)) groups.set(receiver, membersOf(receiver));
    const current = await groups.get(receiver)!;
    return keys.some((key) => current.has(key));
  };
}

/**
 * Adds those to whom the question was passed on, as the transport's copy of it names them. Only its
 * asker, or one that could answer it, may pass it on.
 */
export async function withReceivers(
  exchange: Exchange<Inbound>,
  mail: Mail,
  mayAnswer: (question: Inbound, answer: Mail) => Promise<boolean>,
): Promise<Exchange<Inbound>> {
  const { details } = exchange;
  // The facilitator forwards anyone's wrapper under its own name.
  const byOrigin = { ...mail, envelope: { ...mail.envelope, sender: '' } };
  if (!comesFrom(mail.origin, details.writer ?? '') && !(await mayAnswer(details, byOrigin)))
    return exchange;
  const marks = mail.copy!.receivers.map((name) => memberMark(nameKey(name)));
  const passedTo = [...new Set([...(details.passedTo ?? []), ...marks])];
  return {
    ...exchange,
    details: { ...details, passedTo: passedTo.slice(0, MAX_MEMBERS_RECORDED + 1) },
  };
}

export function mayCancel({ writer }: Outbound, { origin }: Mail): boolean {
  return writer === undefined || origin.trust === 'TRUST_PLATFORM' || comesFrom(origin, writer);
}

function memberMark(key: string): string {
  return fingerprint('member', key);
}
