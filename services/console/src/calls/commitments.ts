import { enumWord, pages, type Commitment, type CommitmentFilter } from '@entente/contracts';
import type { ListCommitmentsRequest, ListCommitmentsResponse } from '@entente/contracts';
import { z } from 'zod';
import { clipped } from '../traffic/message-view.js';
import type { CommitmentChoice, CommitmentView, Verdict } from '../views.js';
import { COUNT, TEXT, type CallHandlers } from './call.js';
import { soonestDue } from './soonest-due.js';

const PAGE_SIZE = 100;
const PLAIN_REPLY = /^(.*-)?reply$/i;
const STATE = 'COMMITMENT_STATE_';

const EVERY: CommitmentFilter = {
  party: '',
  debtor: '',
  creditor: '',
  states: [],
  mask: [],
  conversationId: '',
  dueBeforeMs: 0,
  dueFromMs: 0,
  messageIds: [],
};

const FILTERS: Record<CommitmentChoice, Partial<CommitmentFilter>> = {
  outstanding: { mask: ['outstanding'] },
  violated: { states: ['COMMITMENT_STATE_VIOLATED'] },
  all: {},
};

export const COMMITMENT_CALLS: Pick<
  CallHandlers,
  'listCommitments' | 'listVerdicts' | 'getCommitment'
> = {
  listCommitments: {
    request: z.object({
      show: z.enum(['outstanding', 'violated', 'all']),
      party: TEXT,
      pageToken: TEXT,
    }),
    async answer({ show, party, pageToken }, { clients, signal }) {
      const filter = { ...EVERY, ...FILTERS[show], party };
      const list = (request: Partial<ListCommitmentsRequest>): Promise<ListCommitmentsResponse> =>
        clients.commitments.listCommitments({ filter, ...request }, { signal });
      const { commitments, nextPageToken } = await (show === 'outstanding'
        ? soonestDue(
            (token, dueBeforeMs) => list({ pageToken: token, filter: { ...filter, dueBeforeMs } }),
            PAGE_SIZE,
            pageToken,
          )
        : list({ pageToken, pageSize: PAGE_SIZE, newestFirst: true }));
      return { items: commitments.map(toCommitmentView), nextPageToken };
    },
  },

  listVerdicts: {
    request: z.object({ messageIds: z.array(TEXT).min(1) }),
    async answer({ messageIds }, { clients, signal }) {
      const filter = { ...EVERY, messageIds };
      const listed = pages((pageToken) =>
        clients.commitments.listCommitments({ filter, pageToken }, { signal }),
      );
      const verdicts: Verdict[] = [];
      // A subscription is outstanding for as long as all is well.
      for await (const { commitments } of listed)
        verdicts.push(
          ...commitments.filter(({ flags }) => !flags.includes('persistent')).map(toVerdict),
        );
      return verdicts;
    },
  },

  getCommitment: {
    request: z.object({ id: COUNT }),
    async answer({ id }, { clients, signal }) {
      const { commitment, history } = await clients.commitments.getCommitment({ id }, { signal });
      return {
        commitment: toCommitmentView(commitment!),
        history: history.map((step) => ({ ...step, state: enumWord(step.state, STATE) })),
      };
    },
  },
};

function toVerdict(commitment: Commitment): Verdict {
  const { id, messageId, endedAtMs, answeredLateAtMs, performative } = commitment;
  const state = enumWord(commitment.state, STATE);
  const isWork = !PLAIN_REPLY.test(performative);
  return { id, messageId, state, endedAtMs, answeredLateAtMs, isWork };
}

function toCommitmentView(commitment: Commitment): CommitmentView {
  const { id, debtor, creditor, performative, conversationId, flags, reason } = commitment;
  const { createdAtMs, dueAtMs, endedAtMs, answeredLateAtMs } = commitment;
  return {
    id,
    debtor,
    creditor,
    performative,
    act: clipped(commitment.act),
    conversationId: clipped(conversationId),
    state: enumWord(commitment.state, STATE),
    flags,
    createdAtMs,
    dueAtMs,
    endedAtMs,
    answeredLateAtMs,
    reason,
  };
}
