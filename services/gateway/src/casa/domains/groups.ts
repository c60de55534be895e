// A domain is one of the transport's groups. This finds one, and marks the mail that goes through it.
import type { CasaMessage } from '@entente/casa';
import { findParameter, nameKey, valueText, type Group, type Mail } from '@entente/contracts';
import { listGroups, type TransportAccess } from '../../shared/agents.js';
import { domainUrl } from '../format/addresses.js';
import { EVERYONE } from '../format/wrapper.js';
import { CASA } from '../settings.js';

/** Each with the members of its subgroups too, since its mail reaches them. */
export async function listDomains(caller: TransportAccess): Promise<Group[]> {
  const groups = new Map((await listGroups(caller)).map((group) => [nameKey(group.name), group]));
  const members = new Map([...groups.values()].map((group) => [group, new Set<string>()]));
  for (const group of groups.values()) {
    // Pages are read one after another, so together they can show a loop.
    const lineage = new Set([group]);
    for (const one of lineage) {
      for (const member of group.members) members.get(one)!.add(member);
      lineage.add(groups.get(nameKey(one.parent)) ?? one);
    }
  }
  return [...members].map(([group, names]) => ({ ...group, members: [...names].sort() }));
}

export async function findDomain(
  context: TransportAccess,
  name: string,
): Promise<Group | undefined> {
  return (await listDomains(context)).find((group) => nameKey(group.name) === nameKey(name));
}

/** Names the domain on mail that goes through one, but to a single member. */
export const DOMAIN_KEY = 'casa-domain';

/** The domain that a CASA agent is to see the mail come from, if there is one. */
export function domainOf({ envelope, origin, addressing }: Mail): string | undefined {
  if (addressing === 'ADDRESSING_GROUP') return envelope.receiver;
  if (origin.dialect !== CASA || envelope.parameters.length === 0) return undefined;
  return valueText(findParameter(envelope, DOMAIN_KEY)) || undefined;
}

export function isDomainsOwn({ envelope }: Mail, domain: string): boolean {
  return nameKey(envelope.sender) === nameKey(domain);
}

/** @param writerUrl Absent if the domain wrote it itself. */
export function fromDomain(
  message: CasaMessage,
  domain: string,
  endpoint: string,
  writerUrl: string | undefined,
): CasaMessage {
  const sent = message.with(DOMAIN_KEY, undefined).with('sender', domainUrl(endpoint, domain));
  if (!writerUrl) return sent;
  return sent
    .with('reply-to', writerUrl)
    .with('from', writerUrl)
    .with('recipients', message.get('recipients') ?? EVERYONE);
}
