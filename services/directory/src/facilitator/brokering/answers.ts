import { hasPerformative, isRefusal, PLATFORM_ORIGIN, type Envelope } from '@entente/contracts';
import { keysCancelledBy, letterTo, refusal, whileAsking, type Letter } from '../asker.js';
import { endStream, post, type Call } from '../call.js';
import type { Desk } from '../desk.js';
import { digest } from '../digest.js';
import { mayAnswer, trueSender } from '../origins.js';
import { claimEnd, findAskedFor, findBrokering, holdOpen } from '../sql/brokerings.js';
import { withNames } from '../wrapping.js';
import { BY_ASKER, labelFor, LINGER_MS, MAX_WAIT_MS, type Brokering } from './brokering.js';
import { toItem } from './collect.js';
import { collect, discardLetter, forget, stopProviders } from './conclude.js';

const LATE = 'it answers a question that the facilitator is no longer brokering';
const NO_ROOM =
  'it does not fit in the list of answers (half of --max-message-size, or --max-brokered-size)';

/** A message that cites one of the facilitator's own labels. */
export async function takeAnswer(
  desk: Desk,
  call: Call,
  cited: { label: string; provider: number },
): Promise<void> {
  const { envelope } = call;
  const brokering = await findBrokering(desk.database, 'label', cited.label);
  if (!brokering || cited.provider >= brokering.details.providers.length) return late(desk, call);
  if (envelope.inReplyTo.toLowerCase() !== labelFor(brokering, cited.provider))
    return call.reject('it cites a label that the facilitator did not give');
  if (!(await mayAnswer(desk, call.mail.origin, brokering.details, cited.provider)))
    return call.reject('it answers a question that its sender was not asked');
  if (brokering.endedBy === BY_ASKER) return void (await call.acknowledge());
  const { kind, isStream } = brokering.details;
  // These say that an answer will come.
  const isPrelude = hasPerformative(envelope, 'agree', 'ready');
  if (isPrelude && (kind === 'all' || !isStream)) return void (await call.acknowledge());
  const isLast = !isStream || isEnding(envelope);
  if (kind !== 'all')
    return isLast ? relayLast(desk, call, brokering) : relayOne(desk, call, brokering);
  const item = toItem(call.mail, brokering.details);
  const outcome = await collect(desk, brokering, {
    id: call.id,
    provider: cited.provider,
    isLast,
    item,
  });
  if (outcome === 'kept') await call.acknowledge();
  else await late(desk, call, outcome === 'no room' ? NO_ROOM : LATE);
}

/** Ends what the sender has had brokered under the label that it cites, or all if it cites none. */
export async function cancelBrokerings(desk: Desk, { mail }: Call): Promise<void> {
  for (const keys of keysCancelledBy(mail))
    for (const brokering of await findAskedFor(desk.database, keys)) {
      await abandon(desk, brokering);
      await endStream(desk, brokering.details.asker);
    }
}

async function relayLast(desk: Desk, call: Call, brokering: Brokering): Promise<void> {
  // Should this replica die now, the answer comes again, however long the platform is down.
  const isMine = await desk.database.transaction((transaction) =>
    claimEnd(transaction, brokering.id, call.id, desk.clock.now() + MAX_WAIT_MS),
  );
  if (!isMine) return late(desk, call);
  const error = await call.acknowledge(relayed(desk, call, brokering));
  if (error?.code === 'CANCELLED') return;
  if (error && error.code !== 'NOT_FOUND') await tellRefused(desk, call, brokering, error);
  await forget(desk, brokering);
}

async function relayOne(desk: Desk, call: Call, brokering: Brokering): Promise<void> {
  const dueAtMs = desk.clock.now() + MAX_WAIT_MS;
  // Most answers of a stream need no write.
  const isOpen =
    dueAtMs - brokering.dueAtMs > LINGER_MS
      ? await desk.database.transaction((transaction) =>
          holdOpen(transaction, brokering.id, dueAtMs),
        )
      : !brokering.endedBy;
  if (!isOpen) return late(desk, call);
  const error = await call.acknowledge(relayed(desk, call, brokering));
  if (!error || error.code === 'CANCELLED') return;
  // A stream with a gap must not go on as if it were whole.
  if (error.code !== 'NOT_FOUND') await tellRefused(desk, call, brokering, error);
  await abandon(desk, brokering);
}

/** It keeps the provider's origin. A label of its own would invite mail that has nowhere to go. */
function relayed({ clock }: Desk, call: Call, { details: { asker, isStream } }: Brokering): Letter {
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
  desk: Desk,
  call: Call,
  { id, details }: Brokering,
  error: Error,
): Promise<void> {
  const reason = `the answer could not be passed on: ${error.message}`;
  const options = { idempotencyKey: digest(`end ${id}`) };
  await post(desk, letterTo(details.asker, refusal('error', reason), options));
  call.reject(reason);
}

async function abandon(desk: Desk, brokering: Brokering): Promise<void> {
  const { id, details } = brokering;
  if (details.isStream) await stopProviders(desk, brokering, [...details.providers.keys()]);
  await desk.database.transaction((transaction) =>
    claimEnd(transaction, id, BY_ASKER, desk.clock.now() + LINGER_MS),
  );
}

async function late(desk: Desk, call: Call, reason = LATE): Promise<void> {
  const { envelope, origin } = call.mail;
  if (isEnding(envelope)) return void (await call.acknowledge());
  // A generator that was asked for one answer might otherwise go on for ever.
  if (hasPerformative(envelope, 'tell') && !origin.dialect)
    await post(desk, discardLetter(envelope.sender, envelope.inReplyTo, PLATFORM_ORIGIN));
  call.reject(reason);
}

function isEnding(envelope: Envelope): boolean {
  return isRefusal(envelope) || hasPerformative(envelope, 'eos');
}
