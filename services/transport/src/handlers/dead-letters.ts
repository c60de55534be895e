import {
  StatusError,
  toStatusError,
  type SendResult,
  type TransportHandlers,
} from '@entente/contracts';
import type { Change } from '../commit/change.js';
import type { Core } from '../core.js';
import { MAX_RESPONSE_BYTES } from '../delivery/feed.js';
import { whyFull } from '../operations/post.js';
import { shown } from '../rules/checks.js';
import { refused } from '../rules/results.js';
import { findDeadLetters, readDeadLetters } from '../sql/dead-letters.js';
import { checkIds, numberInToken, pageSizeOf } from './paging.js';

type DeadLetterHandlers = Pick<
  TransportHandlers,
  'listDeadLetters' | 'replayDeadLetters' | 'dropDeadLetters'
>;

const DEFAULT_PAGE_SIZE = 100;
const REPLAYED_AT_ONCE_BYTES = 4 * 1024 * 1024;

export function deadLetterHandlers({ committer, log }: Core): DeadLetterHandlers {
  return {
    listDeadLetters: ({ agent, pageSize, pageToken }) =>
      committer.run(async ({ transaction, deadLetters, head }) => {
        const size = pageSizeOf(pageSize, DEFAULT_PAGE_SIZE);
        const afterId = numberInToken(pageToken);
        await deadLetters.write();
        const found = await findDeadLetters(transaction, agent, afterId, size + 1);
        let bytes = 0;
        const page = found
          .slice(0, size)
          .filter((one, index) => (bytes += one.bytes) <= MAX_RESPONSE_BYTES || index === 0);
        const letters = await readDeadLetters(
          transaction,
          page.map(({ id }) => id),
        );
        return {
          deadLetters: letters.map(({ entry, ...rest }) => ({ ...rest, message: entry.message })),
          nextPageToken: page.length < found.length ? String(page.at(-1)!.id) : '',
          droppedAtLimit: head.deadDropped,
        };
      }),

    async replayDeadLetters({ ids }) {
      checkIds(ids);
      const results: SendResult[] = [];
      try {
        while (results.length < ids.length)
          results.push(
            ...(await committer.run((change) => replaySome(change, ids.slice(results.length)))),
          );
      } catch (error) {
        if (results.length === 0) throw error;
        // The caller must still learn of those that went.
        while (results.length < ids.length) results.push(refused(toStatusError(error)));
      }
      return { results };
    },

    async dropDeadLetters({ ids }) {
      checkIds(ids);
      const dropped = await committer.run(({ deadLetters }) => deadLetters.remove(ids));
      log.info({ count: dropped }, 'dropped dead letters on request');
      return { dropped };
    },
  };
}

async function replaySome(change: Change, ids: readonly number[]): Promise<SendResult[]> {
  const { routes, mailboxes, deadLetters, nowMs } = change;
  const results: SendResult[] = [];
  let bytes = 0;
  await deadLetters.write();
  for (const id of ids) {
    if (bytes > REPLAYED_AT_ONCE_BYTES) break;
    const [letter] = await readDeadLetters(change.transaction, [id]);
    if (!letter) {
      results.push(refused(new StatusError('NOT_FOUND', `there is no dead letter ${id}`)));
      continue;
    }
    const { message } = letter.entry;
    bytes += letter.entry.bytes;
    // By name, since the usual reason for a replay is that the agent has come back as a new one.
    const agent = routes.agent(letter.agent);
    const inbox = agent && (routes.inbox(agent, letter.inbox) ?? routes.inbox(agent, ''));
    if (inbox) await mailboxes.load([inbox.id]);
    const refusal = inbox
      ? whyFull(change, inbox, letter.entry.bytes)
      : new StatusError(
          'NOT_FOUND',
          `no agent is named ${shown(letter.agent)}; start it, then replay`,
        );
    if (refusal) {
      results.push(refused(refusal));
      continue;
    }
    mailboxes.append(inbox!.id, {
      message: { ...message, acceptedAtMs: nowMs, expiresAtMs: 0 },
      bytes: letter.entry.bytes,
    });
    await deadLetters.remove([id]);
    results.push({ receipt: { messageId: message.id, acceptedAtMs: nowMs, receiverCount: 1 } });
  }
  return results;
}
