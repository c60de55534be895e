import { enumWord, pages, type DeadLetter, type ListDeadLettersRequest } from '@entente/contracts';
import { z } from 'zod';
import { clipped, toMessageView } from '../traffic/message-view.js';
import type { DeadLetterView } from '../views.js';
import { COUNT, TEXT, type CallHandlers, type Visit } from './call.js';

const PAGE_SIZE = 50;
const LISTING = z.object({ agent: TEXT, pageToken: TEXT });
const IDS = z.object({ ids: z.array(COUNT).max(PAGE_SIZE) });
const LATEST = { pageSize: PAGE_SIZE, newestFirst: true };

export const UNDELIVERED_CALLS: Pick<
  CallHandlers,
  'listDeadLetters' | 'getDeadLetter' | 'dropDeadLetters' | 'listDenials'
> = {
  listDeadLetters: {
    request: LISTING,
    async answer(request, { clients, signal }) {
      const page = await clients.transport.listDeadLetters({ ...request, ...LATEST }, { signal });
      const items = page.deadLetters.map(toLetterView);
      return { items, nextPageToken: page.nextPageToken, dropped: page.droppedAtLimit };
    },
  },

  getDeadLetter: {
    request: z.union([z.object({ id: COUNT }), z.object({ agent: TEXT, messageId: TEXT })]),
    async answer(request, visit) {
      if ('id' in request) {
        const letter = await findLetter(visit, '', request.id);
        return { letter: letter && toLetterView(letter) };
      }
      for await (const letter of listed(visit, { agent: request.agent, newestFirst: true }))
        if (letter.message!.id === request.messageId) return { letter: toLetterView(letter) };
      return {};
    },
  },

  dropDeadLetters: {
    request: IDS,
    answer(request, { clients, signal }) {
      return clients.transport.dropDeadLetters(request, { signal });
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

export async function* listed(
  { clients, signal }: Visit,
  request: Partial<ListDeadLettersRequest>,
): AsyncGenerator<DeadLetter> {
  for await (const { deadLetters } of pages((pageToken) =>
    clients.transport.listDeadLetters({ pageSize: 1000, ...request, pageToken }, { signal }),
  ))
    yield* deadLetters;
}

export async function findLetter(
  { clients, signal }: Visit,
  agent: string,
  id: number,
): Promise<DeadLetter | undefined> {
  const request = { agent, fromId: id, pageSize: 1 };
  const { deadLetters } = await clients.transport.listDeadLetters(request, { signal });
  return deadLetters.find((letter) => letter.id === id);
}

function toLetterView({ message, ...letter }: DeadLetter): DeadLetterView {
  return {
    ...letter,
    agent: clipped(letter.agent),
    reason: enumWord(letter.reason, 'DEAD_LETTER_REASON_'),
    message: toMessageView(message!),
  };
}
