import { hasPerformative, isRefusal, PLATFORM_ORIGIN, type Envelope } from '@entente/contracts';
import { digest, keysCancelledBy, letterTo, refusal, whileAsking, type Letter } from '../asker.js';
import { endStream, post, type Call } from '../call.js';
import type { FacilitatorDeps } from '../deps.js';
import { mayAnswer, trueSender } from '../origins.js';
import { claimEnd, findAskedFor, findBrokering, holdOpen } from '../sql/brokerings.js';
import { withNames } from '../wrapping.js';
import { BY_ASKER, labelFor, LINGER_MS, MAX_WAIT_MS, type Brokering } from './brokering.js';
import { toItem } from './collect.js';
import { collect, discardLetter, forget, stopProviders } from './conclude.js';

type Deps = Pick<
  FacilitatorDeps,
  'brokeredBytes' | 'clock' | 'database' | 'producer' | 'settings' | 'stopping' | 'transport'
>;

const LATE = 'it answers a question that the facilitator is no longer brokering';
const NO_ROOM =
  'it does not fit in the list of answers (half of --max-message-size, or --max-brokered-size)';

/** A message that cites one of the facilitator's own labels. */
export async function takeAnswer(
  deps: Deps,
  call: Call,
  cited: { label: string; provider: number },
): Promise<void> {
  const { envelope } = call;
  const brokering = await findBrokering(deps.database, 'label', cited.label);
  if (!brokering || cited.provider >= brokering.details.providers.length) return late(deps, call);
  if (envelope.inReplyTo.toLowerCase() !== labelFor(brokering, cited.provider))
    return call.reject('it cites a label that the facilitator did not give');
  if (!(await mayAnswer(deps, call.mail.origin, brokering.details, cited.provider)))
    return call.reject('it answers a question that its sender was not asked');
  if (brokering.endedBy === BY_ASKER) return void (await call.acknowledge());
  const { kind, isStream } = brokering.details;
  // These say that an answer will come.
  const isPrelude = hasPerformative(envelope, 'agree', 'ready');
  if (isPrelude && (kind === 'all' || !isStream)) return void (await call.acknowledge());
  const isLast = !isStream || isEnding(envelope);
  if (kind !== 'all')
    return isLast ? relayLast(deps, call, brokering) : relayOne(deps, call, brokering);
  const item = toItem(call.mail, brokering.details);
  const outcome = await collect(deps, brokering, {
    id: call.id,
    provider: cited.provider,
    isLast,
    item,
  });
  if (outcome === 'kept') await call.acknowledge();
  else await late(deps, call, outcome === 'no room' ? NO_ROOM : LATE);
}

/** Ends what the sender has had brokered under the label that it cites, or all if it cites none. */
export async function cancelBrokerings(deps: Deps, { mail }: Call): Promise<void> {
  for (const keys of keysCancelledBy(mail))
    for (const brokering of await findAskedFor(deps.database, keys)) {
      await abandon(deps, brokering);
      await endStream(deps, brokering.details.asker);
    }
}

async function relayLast(deps: Deps, call: Call, brokering: Brokering): Promise<void> {
  // Should this replica die now, the answer comes again, however long the platform is down.
  const isMine = await deps.database.transaction((transaction) =>
    claimEnd(transaction, brokering.id, call.id, deps.clock.now() + MAX_WAIT_MS),
  );
  if (!isMine) return late(deps, call);
  const error = await call.acknowledge(relayed(deps, call, brokering));
  if (error?.code === 'CANCELLED') return;
  if (error && error.code !== 'NOT_FOUND') await tellRefused(deps, call, brokering, error);
  await forget(deps, brokering);
}

async function relayOne(deps: Deps, call: Call, brokering: Brokering): Promise<void> {
  const dueAtMs = deps.clock.now() + MAX_WAIT_MS;
  // Most answers of a stream need no write.
  const isOpen =
    dueAtMs - brokering.dueAtMs > LINGER_MS
      ? await deps.database.transaction((transaction) =>
          holdOpen(transaction, brokering.id, dueAtMs),
        )
      : !brokering.endedBy;
  if (!isOpen) return late(deps, call);
  const error = await call.acknowledge(relayed(deps, call, brokering));
  if (!error || error.code === 'CANCELLED') return;
  // A stream with a gap must not go on as if it were whole.
  if (error.code !== 'NOT_FOUND') await tellRefused(deps, call, brokering, error);
  await abandon(deps, brokering);
}

/** It keeps the provider's origin. A label of its own would invite mail that has nowhere to go. */
function relayed({ clock }: Deps, call: Call, { details: { asker, isStream } }: Brokering): Letter {
  const { envelope, mail } = call;
  const fields = withNames(
    { ...envelope, replyWith: '', replyByMs: 0, noDeadline: undefined },
    { from: trueSender(mail) },
  );
  const options = call.passingOn(clock.now(), {
    traceparent: mail.traceparent || asker.traceparent,
    deadLetterIfRefused: true,
    ...(isStream && whileAsking(asker)),
  });
  return letterTo(asker, mail.origin.trust === 'TRUST_PLATFORM' ? envelope : fields, options);
}

async function tellRefused(
  deps: Deps,
  call: Call,
  { id, details }: Brokering,
  error: Error,
): Promise<void> {
  const reason = `the answer could not be passed on: ${error.message}`;
  const options = { idempotencyKey: digest(`end ${id}`) };
  await post(deps, letterTo(details.asker, refusal('error', reason), options));
  call.reject(reason);
}

async function abandon(deps: Deps, brokering: Brokering): Promise<void> {
  const { id, details } = brokering;
  if (details.isStream) await stopProviders(deps, brokering, [...details.providers.keys()]);
  await deps.database.transaction((transaction) =>
    claimEnd(transaction, id, BY_ASKER, deps.clock.now() + LINGER_MS),
  );
}

async function late(deps: Deps, call: Call, reason = LATE): Promise<void> {
  const { envelope, origin } = call.mail;
  if (isEnding(envelope)) return void (await call.acknowledge());
  // A generator that was asked for one answer might otherwise go on for ever.
  if (hasPerformative(envelope, 'tell') && !origin.dialect)
    await post(deps, discardLetter(envelope.sender, envelope.inReplyTo, PLATFORM_ORIGIN));
  call.reject(reason);
}

function isEnding(envelope: Envelope): boolean {
  return isRefusal(envelope) || hasPerformative(envelope, 'eos');
}
