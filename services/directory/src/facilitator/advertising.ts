import {
  denied,
  envelopeToKqml,
  findParameter,
  isFlatWrapper,
  nameKey,
  nestedMessage,
  unwrap,
  valueText,
  type Envelope,
} from '@entente/contracts';
import type { KqmlMessage } from '@entente/kqml';
import { checkAgentName } from '../descriptions/rules/checks.js';
import { readEntries } from '../descriptions/sql/entries.js';
import { Sorry, type Call } from './call.js';
import type { FacilitatorDeps } from './deps.js';

type Deps = Pick<FacilitatorDeps, 'advertisements' | 'reader'>;

/** The attribute of a description that `transport-address` sets. */
const ADDRESS = 'transport-address';

export async function advertise({ advertisements }: Deps, call: Call): Promise<void> {
  await advertisements.add(call.mail.origin, templateIn(call.envelope));
  await call.confirm();
}

/** With no content, it withdraws all of the sender's. */
export async function unadvertise({ advertisements }: Deps, call: Call): Promise<void> {
  const { envelope, mail } = call;
  const template = envelope.content || isFlatWrapper(envelope) ? templateIn(envelope) : undefined;
  await advertisements.remove(mail.origin, template);
  await call.confirm();
}

/** Records the sender's address, or with no content gives that of `:name`. Nothing ever dials it. */
export async function transportAddress(
  { advertisements, reader }: Deps,
  call: Call,
): Promise<void> {
  const { envelope, mail } = call;
  const name = valueText(findParameter(envelope, 'name')) || mail.origin.agent;
  const key = nameKey(name);
  if (envelope.content) {
    if (key !== nameKey(mail.origin.agent))
      throw denied('an agent can give no address but its own');
    await advertisements.setAttribute(mail.origin, ADDRESS, valueText(envelope.content));
    return call.confirm();
  }
  checkAgentName(name);
  const text = (await readEntries(reader, [key])).get(key)?.description.attributes[ADDRESS];
  if (text === undefined) throw new Sorry(`${name} has given no address`);
  await call.answer({ performative: 'reply', content: { text, bare: false } });
}

function templateIn(envelope: Envelope): KqmlMessage {
  return isFlatWrapper(envelope) ? envelopeToKqml(unwrap(envelope)) : nestedMessage(envelope);
}
