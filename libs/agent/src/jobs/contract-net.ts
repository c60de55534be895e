// A contract net as steps of a job: gathering the bids, the choice, and a verdict for each bid.
import {
  createEnvelope,
  hasCode,
  hasPerformative,
  replyEnvelope,
  type Envelope,
  type Mail,
  type Step,
  type StepKind,
} from '@entente/contracts';
import { bidderOf, DEFAULT_BIDDING_MS, WRONG_CHOICE } from '../contract-net/initiator.js';
import type { Contract, ContractOptions } from '../contract-net/initiator.js';
import { waitTimeoutOf } from '../options.js';
import { toMessage } from '../tasks/types.js';
import type { Job } from './types.js';

interface Steps extends Pick<Job, 'step'> {
  wait: (name: string, kind: StepKind, envelope: Envelope, timeoutMs?: number) => Promise<Step>;
}

export async function callForProposals(
  { wait, step }: Steps,
  name: string,
  call: Envelope,
  { choose, biddingMs = DEFAULT_BIDDING_MS, timeoutMs }: ContractOptions,
): Promise<Contract | undefined> {
  const answers = (await wait(name, 'STEP_KIND_GATHER', call, Math.ceil(biddingMs)))
    .messages as Mail[];
  const proposals = answers.filter(
    (one) => hasPerformative(one.envelope, 'propose') && bidderOf(one).isOwn,
  );
  // A bidder that has answered again stands by its latest answer.
  const latest = new Map(answers.map((one) => [bidderOf(one).key, one]));
  const bids = proposals.filter((one) => latest.get(bidderOf(one).key) === one).map(toMessage);
  const verdict = (bid: Mail, fields: Partial<Envelope>): Envelope => ({
    ...replyEnvelope(bid.envelope, createEnvelope(fields)),
    conversationId: call.conversationId,
  });
  const reject = async (bid: Mail, at: number): Promise<void> => {
    const envelope = verdict(bid, { performative: 'reject-proposal' });
    await wait(`${name}/reject-${at + 1}`, 'STEP_KIND_SEND', envelope).catch((error: unknown) => {
      // A loser that has gone is no reason to fail the contract.
      if (!hasCode(error, 'NOT_FOUND', 'RESOURCE_EXHAUSTED')) throw error;
    });
  };
  const rejectAllBut = (id?: string): Promise<unknown> =>
    Promise.all(proposals.map(async (bid, at) => bid.id === id || reject(bid, at)));

  const pick = async (): Promise<string | undefined> => {
    const bid = await choose([...bids]);
    if (bid !== undefined && !bids.includes(bid)) throw new TypeError(WRONG_CHOICE);
    return bid?.id;
  };
  let chosenId: string | undefined;
  try {
    if (bids.length > 0) chosenId = await step(`${name}/choose`, pick);
  } finally {
    if (chosenId === undefined) await rejectAllBut();
  }
  const bid = bids.find(({ id }) => id === chosenId);
  if (!bid) return undefined;
  const { content, language, ontology } = call;
  const award = verdict(bid.mail, { performative: 'accept-proposal', content, language, ontology });
  const [{ messages }] = await Promise.all([
    wait(`${name}/award`, 'STEP_KIND_ASK', award, waitTimeoutOf('callForProposals', { timeoutMs })),
    rejectAllBut(bid.id),
  ]);
  return { bid, result: toMessage(messages[0]!) };
}
