import type { CasaMessage } from '@entente/casa';
import { findParameter, nameKey, valueText, type Mail } from '@entente/contracts';
import { CASA } from '../context.js';
import { domainUrl } from '../format/addresses.js';
import { EVERYONE } from '../format/wrapper.js';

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
