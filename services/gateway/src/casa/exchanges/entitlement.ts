// Who may answer or cancel an exchange. It goes by a message's origin, never by its `:sender`.
import { comesFrom, isPlatformName, nameKey, nameKeysOf, type Mail } from '@entente/contracts';
import type { TransportAccess } from '../../shared/agents.js';
import { findDomain } from '../domains/groups.js';
import { fingerprint, type Inbound, type Outbound } from './exchange.js';

/** The facilitator passes these on to named agents that answer directly, and does not say to which. */
const PASSED_ON = new Set(['recruit-one', 'recruit-all', 'forward', 'broadcast']);

/** Those of a larger domain can answer only while they are members. */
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

  return async ({ writer, receiver, performative, members }, { origin, envelope }) => {
    if (writer === undefined || receiver === undefined) return true;
    if (origin.trust === 'TRUST_PLATFORM')
      return nameKey(origin.promptedBy ?? writer) === nameKey(writer);
    if (comesFrom(origin, receiver)) return true;
    // Only the platform can send as the facilitator, and it has checked whose answers it brokers.
    if (isPlatformName(receiver))
      return (
        isPlatformName(envelope.sender) || (PASSED_ON.has(performative) && origin.agent !== '')
      );
    const keys = nameKeysOf(origin);
    if (members && keys.some((key) => members.includes(memberMark(key)))) return true;
    if (!groups.has(receiver)) groups.set(receiver, membersOf(receiver));
    const current = await groups.get(receiver)!;
    return keys.some((key) => current.has(key));
  };
}

export function mayCancel({ writer }: Outbound, { origin }: Mail): boolean {
  return writer === undefined || origin.trust === 'TRUST_PLATFORM' || comesFrom(origin, writer);
}

function memberMark(key: string): string {
  return fingerprint('member', key);
}
