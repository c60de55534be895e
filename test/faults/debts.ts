import { type Clients } from '@entente/client';
import {
  createEnvelope,
  isTransient,
  pages,
  pause,
  retrying,
  sendOptions,
  valueText,
} from '@entente/contracts';
import type { Commitment, Envelope } from '@entente/contracts';
import type { Debt, History } from './history.js';
import type { Random } from './random.js';
import type { Scene } from './senders.js';

/** For a question that an outage has held up until its reply-by has passed. */
export const DEFAULT_DEADLINE_MS = 400;
const CREDITOR = 'asker';
const DEBTORS = Array.from({ length: 8 }, (_, n) => `debtor-${n}`);
/** A send that takes longer than a debtor has to answer shows an outage, whoever caused it. */
const STALL_MS = DEFAULT_DEADLINE_MS;
const AT_ONCE = 8;
const LAST_VERDICTS = 6;
const SETTLE_TIMEOUT_MS = 60_000;
const NEVER = new AbortController().signal;

export async function setUpDebts({ transport, commitments }: Clients): Promise<void> {
  for (const name of [CREDITOR, ...DEBTORS]) await transport.registerAgent({ name });
  await commitments.setNotices({ agent: CREDITOR, states: ['COMMITMENT_STATE_VIOLATED'] });
}

/** Asks with short deadlines, and answers in time, late, close to the deadline or never. */
export async function runUpDebts(
  scene: Scene,
  { transport }: Clients,
  random: Random,
): Promise<void> {
  const send = async (idempotencyKey: string, fields: Partial<Envelope>): Promise<number> => {
    const request = { envelope: createEnvelope(fields), options: sendOptions({ idempotencyKey }) };
    const fromMs = Date.now();
    const { receipt } = await retrying(NEVER, () => transport.sendMessage(request));
    if (Date.now() - fromMs > STALL_MS) scene.history.faults.push({ fromMs, untilMs: Date.now() });
    return receipt!.acceptedAtMs;
  };
  const converse = async (): Promise<void> => {
    const label = `d${scene.tick()}`;
    const debtor = random.pick(DEBTORS);
    const debt: Debt = { label, dueAtMs: Date.now() + random.between(50, 400) };
    scene.history.debts.push(debt);
    const askedAtMs = await send(label, {
      performative: 'request',
      sender: CREDITOR,
      receiver: random.oneIn(5) ? '' : debtor,
      replyWith: label,
      conversationId: `about-${label}`,
      replyByMs: debt.dueAtMs,
    });
    if (debt.dueAtMs <= askedAtMs) debt.dueAtMs = askedAtMs + DEFAULT_DEADLINE_MS;
    await pause(random.between(0, 300));
    if (random.oneIn(5)) return;
    const reply = { performative: 'reply', sender: debtor, receiver: CREDITOR, inReplyTo: label };
    debt.answeredAtMs = await send(label, reply);
  };
  const keepConversing = async (): Promise<void> => {
    while (!scene.finishing.aborted) await converse();
  };
  await Promise.all(Array.from({ length: AT_ONCE }, keepConversing));
}

/** Records every outcome that a watch shows, resuming from its cursor, until the signal aborts. */
export async function watchOutcomes(
  history: History,
  { commitments }: Clients,
  signal: AbortSignal,
): Promise<void> {
  for (let cursor = 0; !signal.aborted; await pause(50, signal)) {
    try {
      for await (const response of commitments.watchCommitments({ cursor }, { signal })) {
        history.watchedOutcomes.push(...response.commitments.filter(isEndedDebt).map(outcomeOf));
        ({ cursor } = response);
      }
    } catch (error) {
      if (!signal.aborted && !isTransient(error)) throw error;
    }
  }
}

/** A deadline near a fault blames nobody, so on a slow machine only the calm afterwards has violations. */
export async function verdictsGoOn({ debts, watchedOutcomes }: History): Promise<void> {
  const deadline = AbortSignal.timeout(SETTLE_TIMEOUT_MS);
  const before = watchedOutcomes.length;
  const isSeen = (wanted: string): boolean =>
    watchedOutcomes.slice(before).filter(({ state }) => state === wanted).length >= LAST_VERDICTS;
  while (!isSeen('fulfilled') || !isSeen('violated')) {
    if (deadline.aborted)
      throw new Error(
        `too few verdicts after the faults: ${watchedOutcomes.length} of ${debts.length} debts have ended, the last as ${JSON.stringify(watchedOutcomes.slice(before).slice(-LAST_VERDICTS))}`,
      );
    await pause(100);
  }
}

/** Waits until the platform has had every chance to judge and to tell, then records what it did. */
export async function collectDebts(history: History, clients: Clients): Promise<void> {
  const { transport, commitments } = clients;
  const deadline = AbortSignal.timeout(SETTLE_TIMEOUT_MS);
  const collect = async (): Promise<void> => {
    history.outcomes = [];
    history.notices = [];
    for await (const page of pages((pageToken) => commitments.listCommitments({ pageToken })))
      history.outcomes.push(...page.commitments.filter(isEndedDebt).map(outcomeOf));
    const mail = pages((pageToken) =>
      transport.peekInbox({ agent: CREDITOR, pageToken, pageSize: 1000 }),
    );
    for await (const { deliveries } of mail) {
      for (const { message } of deliveries) {
        const label = /:label "(\w+)"/.exec(valueText(message!.envelope!.content))?.[1];
        if (label) history.notices.push(label);
      }
    }
  };
  const isComplete = ({ debts, outcomes, watchedOutcomes, notices }: History): boolean =>
    Math.min(outcomes.length, watchedOutcomes.length) >= debts.length &&
    notices.length >= outcomes.filter(({ state }) => state === 'violated').length;
  do {
    await pause(250);
    await retrying(deadline, collect);
  } while (!isComplete(history) && !deadline.aborted);
  for (const agent of [CREDITOR, ...DEBTORS])
    await retrying(NEVER, () => transport.purgeInbox({ agent }));
}

/** The run's jobs make commitments too. */
function isEndedDebt({ creditor, endedAtMs }: Commitment): boolean {
  return creditor === CREDITOR && endedAtMs > 0;
}

function outcomeOf({ id, replyWith, state, reason }: Commitment): History['outcomes'][number] {
  return {
    id,
    label: replyWith,
    reason,
    state: state.replace('COMMITMENT_STATE_', '').toLowerCase(),
  };
}
