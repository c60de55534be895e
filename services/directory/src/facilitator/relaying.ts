import {
  FACILITATOR,
  findParameter,
  invalid,
  isFlatWrapper,
  isPlatformName,
  nameKey,
  valueText,
} from '@entente/contracts';
import { digest } from './asker.js';
import { beginBrokering } from './brokering/begin.js';
import { post, type Call } from './call.js';
import type { FacilitatorDeps } from './deps.js';
import { innerOf, withNames } from './wrapping.js';

type Deps = Pick<
  FacilitatorDeps,
  'brokeredBytes' | 'clock' | 'database' | 'deadlines' | 'producer' | 'providers' | 'settings'
>;

/** The receiver gets the whole wrapper. */
export async function forward(deps: Deps, call: Call): Promise<void> {
  const { envelope, asker } = call;
  const to = valueText(findParameter(envelope, 'to'));
  const from = valueText(findParameter(envelope, 'from')) || envelope.sender;
  if (to === '') throw invalid('forward needs :to, the agent that the message is for');
  if (isPlatformName(to)) throw invalid('the facilitator forwards nothing to itself');
  if (nameKey(from) !== nameKey(envelope.sender))
    throw invalid('the :from of a forward must be its sender');
  const inner = innerOf(call.mail);
  // One that cites a label keeps its sender, or it would pass for the facilitator's own answer.
  const sender = envelope.inReplyTo ? envelope.sender : FACILITATOR;
  const wrapper = withNames({ ...envelope, sender, receiver: to }, { from, to });
  // An answer to the wrapper comes to the facilitator, which must know whom it is for.
  if (asker.label && sender === FACILITATOR) {
    const job = { asker, question: wrapper, asks: inner.performative, providers: [to] };
    // An asker that gave a :reply-by keeps its own time.
    const isOwedNotice = !envelope.replyByMs && nameKey(inner.replyWith) !== nameKey(asker.label);
    return beginBrokering(deps, call, { ...job, kind: 'forward', isOwedNotice });
  }
  const error = await call.acknowledge({
    envelope: wrapper,
    options: call.passingOn(deps.clock.now()),
  });
  if (error) throw error;
}

export async function broadcast(deps: Deps, call: Call): Promise<void> {
  const { label } = call.asker;
  const envelope = innerOf(call.mail);
  const isFlat = isFlatWrapper(call.envelope);
  if (isFlat) envelope.replyWith = label;
  // KQML has a broadcast dropped if its label has been seen, which ends circles of agents.
  // CASA labels everything, and starts its labels over at each run.
  const isLabelled = label !== '' && call.mail.origin.dialect !== 'casa';
  const idempotencyKey = digest(isLabelled ? `broadcast ${nameKey(label)}` : call.id);
  const options = call.passingOn(deps.clock.now(), { broadcast: true, idempotencyKey });
  const error = await post(deps, { envelope, options });
  if (error) throw error;
  await (isFlat ? call.acknowledge() : call.confirm());
}
