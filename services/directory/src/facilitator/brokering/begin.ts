import { randomUUID } from 'node:crypto';
import { FACILITATOR, type Envelope, type StatusError } from '@entente/contracts';
import { checkStorable, keysOf, refusal, type Asker } from '../asker.js';
import { Sorry, type Call } from '../call.js';
import type { FacilitatorDeps } from '../deps.js';
import { postEach, recruit } from '../matchmaking.js';
import {
  addBrokering,
  countBrokerings,
  findBrokering,
  ROW_BYTES,
  saveDetails,
} from '../sql/brokerings.js';
import { innerOf, wantsJson, withNames } from '../wrapping.js';
import { dueTime, isStanding, isStreamed, labelFor, MAX_WAIT_MS, newLabel } from './brokering.js';
import type { Brokering, Details } from './brokering.js';
import { collect, conclude } from './conclude.js';

type Deps = Pick<
  FacilitatorDeps,
  'brokeredBytes' | 'clock' | 'database' | 'deadlines' | 'producer' | 'providers' | 'settings'
>;

interface Job extends Pick<Details, 'kind' | 'asker' | 'providers' | 'isOwedNotice'> {
  /** Without its receiver and its label. */
  question: Envelope;
  /** The performative that the answers are to. */
  asks: string;
  /** What another provider must have advertised, if one may stand in. */
  wanted?: Envelope;
}

export async function broker(deps: Deps, call: Call, kind: 'one' | 'all'): Promise<void> {
  const inner = innerOf(call.mail);
  const asker: Asker = { ...call.asker, label: call.asker.label || inner.replyWith };
  // With no label there is no answer to bring back.
  if (!asker.label) return recruit(deps, call, kind === 'all');
  const earlier = await findBrokering(deps.database, 'id', call.id);
  const providers =
    earlier?.details.providers ?? (await deps.providers.receivers(inner, kind === 'all'));
  const question = withNames(
    { ...inner, sender: FACILITATOR, inReplyTo: '' },
    { from: asker.name },
  );
  await beginBrokering(deps, call, {
    kind,
    asker,
    providers,
    question,
    asks: inner.performative,
    wanted: inner,
  });
}

/** It is stored before anything is sent, since an answer may reach any replica at once. */
export async function beginBrokering(deps: Deps, call: Call, job: Job): Promise<void> {
  const brokering = await store(deps, call, job);
  if (brokering.endedBy) return void (await call.acknowledge());
  deps.deadlines.expect(brokering.dueAtMs);
  const { kind, providers, noDeadline } = brokering.details;
  const questions = providers.map((receiver, index) => ({
    ...job.question,
    receiver,
    replyWith: labelFor(brokering, index),
    replyByMs: kind === 'all' && !noDeadline ? brokering.dueAtMs : job.question.replyByMs,
  }));
  const options = call.passingOn(deps.clock.now());
  if (kind !== 'all') {
    const error = await call.acknowledge({ envelope: questions[0]!, options });
    if (!error) return;
    const askInstead = async (receiver: string): Promise<StatusError | undefined> => {
      const details = { ...brokering.details, providers: [receiver] };
      await deps.database.transaction((transaction) =>
        saveDetails(transaction, brokering.id, details),
      );
      return (await postEach(deps, call, [{ ...questions[0]!, receiver }], options))[0];
    };
    if (
      job.wanted &&
      (await deps.providers.tryOthers(job.wanted, providers[0]!, error, askInstead))
    )
      return;
    const reason = `not delivered to ${providers[0]}: ${error.message}`;
    await conclude(deps, brokering, refusal(kind === 'one' ? 'sorry' : 'error', reason));
  } else {
    const errors = await postEach(deps, call, questions, options);
    for (const [provider, error] of errors.entries())
      if (error)
        await collect(deps, brokering, {
          id: `unsent-${provider}`,
          provider,
          isLast: true,
          item: '',
        });
  }
  await call.acknowledge();
}

function store(
  { database, clock, settings, deadlines, brokeredBytes }: Deps,
  call: Call,
  job: Job,
): Promise<Brokering> {
  const { kind, asker, providers, question, asks } = job;
  checkStorable(asker);
  const nowMs = clock.now();
  const noDeadline = question.noDeadline && !question.replyByMs;
  const isPatient = noDeadline || (kind !== 'all' && isStanding(asks));
  const defaultMs = isPatient ? MAX_WAIT_MS : settings.brokerTimeout;
  const brokering: Brokering = {
    id: call.id,
    label: newLabel(),
    dueAtMs: dueTime(call.mail, question.replyByMs, nowMs, defaultMs),
    endedBy: '',
    details: {
      kind,
      asker,
      providers,
      isStream: isStreamed(asks),
      wantsJson: wantsJson(call.mail),
      ...(noDeadline && { noDeadline }),
      ...(job.isOwedNotice && { isOwedNotice: true }),
      ...(providers.length > 1 && { secret: randomUUID() }),
    },
  };
  const keys = keysOf(asker.origin, asker.label);
  return database.transaction(async (transaction) => {
    const earlier = await findBrokering(transaction, 'id', call.id);
    if (earlier) return earlier;
    if (brokering.dueAtMs <= nowMs) throw new Sorry('its :reply-by leaves no time to ask anyone');
    if (deadlines.count >= settings.maxBrokerings)
      throw new Sorry(
        `${settings.maxBrokerings} questions are being brokered already (--max-brokerings)`,
      );
    const share = Math.ceil(settings.maxBrokerings / 10);
    if ((await countBrokerings(transaction, keys.owner)) >= share)
      throw new Sorry(
        `${share} questions are being brokered for this agent already (a tenth of --max-brokerings)`,
      );
    if (
      !(await brokeredBytes.take(transaction, ROW_BYTES + JSON.stringify(brokering.details).length))
    )
      throw new Sorry(
        `what is being brokered takes up ${settings.maxBrokeredSize} bytes already (--max-brokered-size)`,
      );
    return addBrokering(transaction, brokering, keys, nowMs);
  });
}
