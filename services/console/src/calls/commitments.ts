import { enumWord, type Commitment, type CommitmentFilter } from '@entente/contracts';
import type { ListCommitmentsRequest, ListCommitmentsResponse } from '@entente/contracts';
import { z } from 'zod';
import { clipped } from '../traffic/message-view.js';
import type { CommitmentChoice, CommitmentView } from '../views.js';
import { COUNT, TEXT, type CallHandlers } from './call.js';
import { soonestDue } from './soonest-due.js';

const PAGE_SIZE = 100;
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
};

const FILTERS: Record<CommitmentChoice, Partial<CommitmentFilter>> = {
  outstanding: { mask: ['outstanding'] },
  violated: { states: ['COMMITMENT_STATE_VIOLATED'] },
  all: {},
};

export const COMMITMENT_CALLS: Pick<CallHandlers, 'listCommitments' | 'getCommitment'> = {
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
