// The gateway as a cooperation domain, which is a group under CASA's name for it.
import type { CasaMessage } from '@entente/casa';
import {
  failedPrecondition,
  invalid,
  nameKey,
  retrying,
  StatusError,
  type Agent,
  type Group,
} from '@entente/contracts';
import { findAgents, type TransportAccess } from '../../shared/agents.js';
import { publicUrl, type UrlContext } from '../agents/public-url.js';
import { formatArray, formatUrl } from '../format/markup.js';
import {
  answerPing,
  isPing,
  kindOf,
  statusResult,
  type LocalRequest,
  type Result,
} from '../inbound/local-request.js';
import { findDomain } from './groups.js';
import type { DomainWatches } from './watches.js';

export type DomainContext = TransportAccess & UrlContext & { domains: DomainWatches };

type Act = (context: DomainContext, call: LocalRequest, name: string) => Promise<unknown>;

export const LEAVING: readonly string[] = [
  'inform withdraw_cd',
  'cancel subscribe|membership_change',
];

const ACTS = new Map<string, Act>([
  ['request join_cd', performing(join)],
  ['request withdraw_cd', performing(withdraw)],
  ['inform withdraw_cd', performing(withdraw)],
  ['request get_members', performing(getMembers)],
  ['subscribe membership_change', subscribe],
  [
    'cancel subscribe|membership_change',
    ({ domains }, { incoming }, name) => domains.unwatch(incoming.peer, name),
  ],
  ['request get_history', () => Promise.reject(invalid('a domain keeps no history'))],
]);

/** Whether a domain would answer it itself, rather than pass it to its members. */
export function isForDomainItself(message: CasaMessage): boolean {
  return ACTS.has(kindOf(message)) || isPing(message);
}

export async function serveAsDomain(
  context: DomainContext,
  call: LocalRequest,
  name: string,
): Promise<void> {
  const act = ACTS.get(call.kind);
  if (act) return void (await act(context, call, name));
  await requireDomain(context, name);
  await answerPing(call);
}

export async function membersOf(context: DomainContext, name: string): Promise<Agent[]> {
  return findAgents(context, (await requireDomain(context, name)).members);
}

function performing(work: (...args: Parameters<Act>) => Promise<Result>): Act {
  return (context, call, name) => call.perform(() => work(context, call, name));
}

async function join(context: DomainContext, call: LocalRequest, name: string): Promise<Result> {
  const { transport, stopping, protections, domains } = context;
  const wasMember = await isMember(context, call, name);
  if (protections.has(name)) throw failedPrecondition(`${name} is the name of a protected agent`);
  const request = { agent: call.incoming.peer.name, groups: [name] };
  await retrying(stopping, () => transport.joinGroups(request));
  await domains.announce();
  return wasMember ? statusResult(1, 'Already joined, updating URL') : statusResult(0, '');
}

async function withdraw(context: DomainContext, call: LocalRequest, name: string): Promise<Result> {
  const { transport, stopping, domains } = context;
  const { peer, sender } = call.incoming;
  if (!(await isMember(context, call, name)))
    return statusResult(1, `Member not found: ${sender.toString()}`);
  await retrying(stopping, () => transport.leaveGroups({ agent: peer.name, groups: [name] }));
  await domains.announce();
  return statusResult(0, '');
}

async function getMembers(
  context: DomainContext,
  { viewer }: LocalRequest,
  name: string,
): Promise<Result> {
  const urls = (await membersOf(context, name)).map((one) => publicUrl(context, one, viewer));
  return { language: 'casa.*', content: formatArray(urls.map(formatUrl)) };
}

async function subscribe(context: DomainContext, call: LocalRequest, name: string): Promise<void> {
  const { peer, question } = call.incoming;
  const group = await requireDomain(context, name);
  await context.domains.watch(peer, group, call.viewer, question.conversation);
  call.agree();
}

/** Also checks that the sender speaks of itself. */
async function isMember(
  context: DomainContext,
  call: LocalRequest,
  name: string,
): Promise<boolean> {
  const { message, peer } = call.incoming;
  if (message.get('content')) call.checkIsOwn(message.get('content'));
  const members = (await findDomain(context, name))?.members ?? [];
  return members.some((member) => nameKey(member) === nameKey(peer.name));
}

async function requireDomain(context: DomainContext, name: string): Promise<Group> {
  const group = await findDomain(context, name);
  if (!group) throw new StatusError('NOT_FOUND', `no agent or domain is named ${name}`);
  return group;
}
