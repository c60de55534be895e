// Recommending and recruiting, after which the asker and the providers deal with each other.
import { kqmlValue, type Envelope, type SendOptions, type StatusError } from '@entente/contracts';
import { print } from '@entente/kqml';
import { digest } from './asker.js';
import { MAX_PENDING_BYTES, post, Sorry, type Call } from './call.js';
import type { FacilitatorDeps } from './deps.js';
import { innerOf, nameExpression, nameValue, wantsJson } from './wrapping.js';

type Deps = Pick<FacilitatorDeps, 'clock' | 'producer' | 'providers'>;

export async function recommendOne({ providers }: Deps, call: Call): Promise<void> {
  const name = await providers.one(innerOf(call.mail));
  const content = wantsJson(call.mail) ? { text: name, bare: false } : nameValue(name);
  await call.answer({ performative: 'reply', content });
}

export async function recommendAll({ providers }: Deps, call: Call): Promise<void> {
  const names = await providers.all(innerOf(call.mail));
  const content = wantsJson(call.mail)
    ? { json: JSON.stringify(names), bare: false }
    : kqmlValue(print(names.map(nameExpression)));
  await call.answer({ performative: 'reply', content });
}

export async function recruit(deps: Deps, call: Call, isAll: boolean): Promise<void> {
  const inner = innerOf(call.mail);
  inner.replyWith ||= call.asker.label;
  const names = await deps.providers.receivers(inner, isAll);
  const envelopes = names.map((receiver) => ({ ...inner, receiver }));
  const options = call.passingOn(deps.clock.now());
  const errors = isAll
    ? await postEach(deps, call, envelopes, options)
    : [await call.acknowledge({ envelope: envelopes[0]!, options })];
  const sendTo = async (receiver: string): Promise<StatusError | undefined> =>
    (await postEach(deps, call, [{ ...inner, receiver }], options))[0];
  if (!isAll && (await deps.providers.tryOthers(inner, names[0]!, errors[0], sendTo))) return;
  if (errors.every(Boolean)) throw new Sorry(`not delivered to ${names[0]}: ${errors[0]!.message}`);
  if (isAll) await call.acknowledge();
}

/** They need not fit in one commit, so each has a key that makes a second delivery harmless. */
export async function postEach(
  deps: Deps,
  call: Call,
  envelopes: Envelope[],
  options: SendOptions,
): Promise<(StatusError | undefined)[]> {
  const sent: Promise<StatusError | undefined>[] = [];
  for (const envelope of envelopes) {
    await deps.producer.whenPendingAtMost(MAX_PENDING_BYTES);
    const idempotencyKey = digest(`${call.id} ${envelope.receiver}`);
    sent.push(post(deps, { envelope, options: { ...options, idempotencyKey } }));
  }
  return Promise.all(sent);
}
