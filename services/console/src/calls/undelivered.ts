import { enumWord } from '@entente/contracts';
import { z } from 'zod';
import { clipped, toMessageView } from '../traffic/message-view.js';
import { COUNT, TEXT, type CallHandlers } from './call.js';

const PAGE_SIZE = 50;
const LISTING = z.object({ agent: TEXT, pageToken: TEXT });
const IDS = z.object({ ids: z.array(COUNT).max(PAGE_SIZE) });
const LATEST = { pageSize: PAGE_SIZE, newestFirst: true };

export const UNDELIVERED_CALLS: Pick<
  CallHandlers,
  'listDeadLetters' | 'replayDeadLetters' | 'dropDeadLetters' | 'listDenials'
> = {
  listDeadLetters: {
    request: LISTING,
    async answer(request, { clients, signal }) {
      const page = await clients.transport.listDeadLetters({ ...request, ...LATEST }, { signal });
      const items = page.deadLetters.map(({ message, ...letter }) => ({
        ...letter,
        agent: clipped(letter.agent),
        reason: enumWord(letter.reason, 'DEAD_LETTER_REASON_'),
        message: toMessageView(message!),
      }));
      return { items, nextPageToken: page.nextPageToken, dropped: page.droppedAtLimit };
    },
  },

  replayDeadLetters: {
    request: IDS,
    async answer(request, { clients, signal }) {
      const { results } = await clients.transport.replayDeadLetters(request, { signal });
      return { refusals: results.flatMap(({ refusal }) => refusal?.message ?? []) };
    },
  },

  dropDeadLetters: {
    request: IDS,
    async answer(request, { clients, signal }) {
      await clients.transport.dropDeadLetters(request, { signal });
      return {};
    },
  },

  listDenials: {
    request: LISTING,
    async answer({ agent: name, pageToken }, { clients, signal }) {
      const page = await clients.proxy.listDenials({ name, pageToken, ...LATEST }, { signal });
      const items = page.denials.map(({ id, agent, deniedAtMs, decision, ...denial }) => ({
        id,
        agent,
        deniedAtMs,
        from: denial.origin?.agent ?? '',
        performative: clipped(denial.performative),
        step: decision?.step ?? '',
        rule: decision?.rule ?? '',
        explanation: decision?.explanation ?? '',
        isDryRun: denial.dryRun,
        messageId: denial.messageId,
      }));
      return { items, nextPageToken: page.nextPageToken, dropped: page.droppedAtLimit };
    },
  },
};
