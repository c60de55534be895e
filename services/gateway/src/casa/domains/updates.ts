// The mail that a domain writes to those who watch its members.
import { createEnvelope, textValue, type Envelope } from '@entente/contracts';
import { publicUrl, type UrlContext } from '../agents/public-url.js';
import { domainUrl } from '../format/addresses.js';
import { formatArray, formatObject, formatUrl } from '../format/serialized.js';
import { readField } from '../format/values.js';
import { DOMAIN_KEY } from './groups.js';
import type { MemberEvent, Watcher } from './watch-sql.js';

export function update(
  context: UrlContext,
  domain: string,
  watcher: Watcher,
  [event, member]: MemberEvent,
): Envelope {
  const viewer = { ...watcher.viewer, isProtected: context.protections.has(watcher.name) };
  const notification = formatArray([
    formatUrl(domainUrl(viewer.endpoint, domain)),
    event,
    formatUrl(publicUrl(context, member, viewer)),
  ]);
  return notice(domain, watcher, 'update', {
    performative: 'inform',
    content: { text: formatObject('casa.ObserverNotification', notification), bare: true },
  });
}

export function ending(domain: string, watcher: Watcher): Envelope {
  return notice(domain, watcher, 'subscribe|membership_change', {
    performative: 'refuse',
    conversationId: readField(watcher.conversation),
    content: { text: 'Cooperation Domain exiting', bare: true },
  });
}

function notice(
  domain: string,
  watcher: Watcher,
  act: string,
  fields: Partial<Envelope>,
): Envelope {
  const parameters = [
    { name: 'act', value: textValue(act) },
    { name: DOMAIN_KEY, value: textValue(domain) },
  ];
  return createEnvelope({ ...fields, sender: domain, receiver: watcher.name, parameters });
}
