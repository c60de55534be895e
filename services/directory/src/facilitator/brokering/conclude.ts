import { createEnvelope, FACILITATOR, sendOptions } from '@entente/contracts';
import type { Envelope, Origin } from '@entente/contracts';
import { digest, letterTo, refusal, type Letter } from '../asker.js';
import { post } from '../call.js';
import type { FacilitatorDeps } from '../deps.js';
import type { Answer } from '../sql/answers.js';
import { claimEnd, deleteBrokering } from '../sql/brokerings.js';
import { BY_FACILITATOR, labelFor, type Brokering } from './brokering.js';
import { keep, listOf, type Keeping } from './collect.js';

type Deps = Pick<FacilitatorDeps, 'brokeredBytes' | 'clock' | 'database' | 'producer' | 'settings'>;

/** How soon any replica takes up a conclusion that was begun and not finished. */
const REDO_AFTER_MS = 1000;

/** Adds to a `broker-all`, and answers it if that was the last. */
export async function collect(deps: Deps, brokering: Brokering, answer: Answer): Promise<Keeping> {
  const { outcome, isDone } = await keep(deps, brokering, answer);
  if (isDone) await conclude(deps, brokering);
  return outcome;
}

/**
 * Gives the asker the facilitator's last word: these fields, or else what there is by now. Several
 * replicas may do so at once, or one twice, and the asker hears it once.
 */
export async function conclude(
  deps: Deps,
  brokering: Brokering,
  given?: Partial<Envelope>,
): Promise<void> {
  const { database, clock } = deps;
  const { id, details } = brokering;
  const isMine = await database.transaction((transaction) =>
    claimEnd(transaction, id, BY_FACILITATOR, clock.now() + REDO_AFTER_MS),
  );
  if (!isMine) return;
  const { fields, unfinished } =
    details.kind === 'all'
      ? await listOf(deps, brokering)
      : { fields: given ?? silence(brokering), unfinished: given ? [] : [0] };
  const options = { idempotencyKey: digest(`end ${id}`) };
  const error = fields && (await post(deps, letterTo(details.asker, fields, options)));
  if (error?.code === 'CANCELLED') return;
  if (error && error.code !== 'NOT_FOUND') {
    const reason = `the answer could not be sent: ${error.message}`;
    await post(deps, letterTo(details.asker, refusal('error', reason), options));
  }
  if (details.isStream) await stopProviders(deps, brokering, unfinished);
  await forget(deps, brokering);
}

/** A forward may have been answered in a wrapper of its own, which the facilitator cannot tell. */
function silence({ details }: Brokering): Partial<Envelope> | undefined {
  if (details.kind === 'forward' && !details.noDeadline && !details.isOwedNotice) return undefined;
  return refusal('sorry', `no answer from ${details.providers[0]} in time`);
}

export async function stopProviders(
  deps: Deps,
  brokering: Brokering,
  providers: number[],
): Promise<void> {
  const { asker, providers: names } = brokering.details;
  const letters = providers.map((at) =>
    discardLetter(names[at]!, labelFor(brokering, at), asker.origin),
  );
  await Promise.all(letters.map((letter) => post(deps, letter)));
}

export function discardLetter(receiver: string, inReplyTo: string, origin: Origin): Letter {
  return {
    envelope: createEnvelope({ performative: 'discard', sender: FACILITATOR, receiver, inReplyTo }),
    options: sendOptions({ origin, idempotencyKey: digest(`stop ${inReplyTo}`) }),
  };
}

export function forget({ database }: Deps, { id }: Brokering): Promise<void> {
  return database.transaction((transaction) => deleteBrokering(transaction, id));
}
