import {
  checkAmount,
  isAnonymousName,
  nameKey,
  shown,
  StatusError,
  toStatusError,
  type DeadLetter,
  type Name,
  type Permission,
  type SendResult,
  type TransportHandlers,
} from '@entente/contracts';
import type { Logger, Share } from '@entente/runtime';
import { denied, type Access } from '../access.js';
import { runFor, type OwnNames } from '../agents/names.js';
import { MAX_RESPONSE_BYTES } from '../delivery/mail-source.js';
import type { Commit } from '../log/commit.js';
import type { Committer } from '../log/committer.js';
import { affordable, withMemory } from '../log/memory.js';
import { isSameHolder, type InboxRoute } from '../log/route.js';
import {
  findDeadLetters,
  readCauses,
  readDeadLetters,
  readDeadLetterSizes,
  type Cause,
  type StoredDeadLetter,
} from '../log/sql/dead-letters.js';
import { deliver, loadForDelivery } from '../redirect/divert.js';
import type { Routes } from '../routing/routes.js';
import { copyFate } from '../sending/copies.js';
import { refused } from '../sending/idempotency.js';
import { whyFull } from '../sending/inbox-limits.js';
import { checkIds, numberInToken, pageSizeOf } from './paging.js';

type DeadLetterHandlers = Pick<
  TransportHandlers,
  'listDeadLetters' | 'replayDeadLetters' | 'dropDeadLetters'
>;

const NOT_THE_CALLERS = "the dead letter is not the caller's";
const DEFAULT_PAGE_SIZE = 100;
const REPLAYED_AT_ONCE_BYTES = 4 * 1024 * 1024;

export function deadLetterHandlers(
  committer: Committer<Routes>,
  ownNames: OwnNames,
  log: Logger,
): DeadLetterHandlers {
  return {
    async listDeadLetters({ agent, pageSize, pageToken, newestFirst, fromId }, context) {
      checkAmount('from_id', fromId ?? 0);
      const own = await ownNames(context);
      const ownIds = new Set<string | undefined>(own.map(({ id }) => id));
      return withMemory(context, (share) =>
        runFor(committer, context, async ({ transaction, deadLetters, head }, access) => {
          const size = pageSizeOf(pageSize, DEFAULT_PAGE_SIZE);
          const firstId = fromId || (newestFirst ? Number.MAX_SAFE_INTEGER - 1 : 1);
          const afterId = numberInToken(pageToken) || firstId + (newestFirst ? 1 : -1);
          await deadLetters.write();
          const found = await findDeadLetters(
            transaction,
            whoseLetters(access, own, agent),
            afterId,
            size + 1,
            newestFirst,
          );
          const page = affordable(found.slice(0, size), MAX_RESPONSE_BYTES, share);
          const letters = await readDeadLetters(
            transaction,
            page.map(({ id }) => id),
          );
          return {
            deadLetters: (newestFirst ? letters.reverse() : letters)
              .filter((letter) => ownIds.has(letter.owner) || mayHandle(access, letter, 'read'))
              .map(toDeadLetter),
            nextPageToken: page.length < found.length ? String(page.at(-1)!.id) : '',
            droppedAtLimit: head.deadDropped,
            isRestricted: !agent && !access.isAdmin,
          };
        }),
      );
    },

    async replayDeadLetters({ ids }, context) {
      checkIds(ids);
      const results: SendResult[] = [];
      try {
        while (results.length < ids.length)
          results.push(
            ...(await withMemory(context, (share) =>
              runFor(committer, context, (commit, access) =>
                replaySome(commit, access, ids.slice(results.length), share),
              ),
            )),
          );
      } catch (error) {
        if (results.length === 0) throw error;
        // The caller must still learn of those that went.
        while (results.length < ids.length) results.push(refused(toStatusError(error)));
      }
      return { results };
    },

    async dropDeadLetters({ ids }, context) {
      checkIds(ids);
      const dropped = await runFor(
        committer,
        context,
        async ({ deadLetters, transaction }, access) => {
          await deadLetters.write();
          for (const cause of access.isAdmin ? [] : await readCauses(transaction, ids))
            if (!mayHandle(access, cause, 'manage')) throw denied(NOT_THE_CALLERS);
          return deadLetters.remove(ids);
        },
      );
      log.info({ count: dropped }, 'dropped dead letters on request');
      return { dropped };
    },
  };
}

async function replaySome(
  commit: Commit<Routes>,
  access: Access,
  ids: readonly number[],
  share: Share,
): Promise<SendResult[]> {
  const { deadLetters, nowMs } = commit;
  const results: SendResult[] = [];
  await deadLetters.write();
  const sizes = await readDeadLetterSizes(commit.transaction, ids);
  const wanted = ids.map((id) => ({ id, bytes: sizes.get(id) ?? 0 }));
  for (const { id } of affordable(wanted, REPLAYED_AT_ONCE_BYTES, share)) {
    const [letter] = await readDeadLetters(commit.transaction, [id]);
    if (!letter) {
      results.push(refused(new StatusError('NOT_FOUND', `there is no dead letter ${id}`)));
      continue;
    }
    const { message } = letter.entry;
    const inbox = await inboxForReplay(commit, access, letter);
    if (inbox instanceof StatusError) {
      results.push(refused(inbox));
      continue;
    }
    // Its times were for the first delivery, and would leave its handler none.
    const envelope = { ...message.envelope, replyByMs: 0 };
    const entry = {
      message: { ...message, envelope, acceptedAtMs: nowMs, expiresAtMs: 0 },
      bytes: letter.entry.bytes,
    };
    deliver(commit, inbox, entry);
    copyFate(commit, { ...letter, entry }, true);
    await deadLetters.remove([id]);
    results.push({ receipt: { messageId: message.id, acceptedAtMs: nowMs, receiverCount: 1 } });
  }
  return results;
}

/** By name, since the usual reason for a replay is that the agent has come back as a new one. */
async function inboxForReplay(
  commit: Commit<Routes>,
  access: Access,
  letter: StoredDeadLetter,
): Promise<InboxRoute | StatusError> {
  const { routes } = commit;
  if (!mayHandle(access, letter, 'manage')) return denied(NOT_THE_CALLERS);
  const agent = routes.agents.get(nameKey(letter.agent));
  if (!agent)
    return new StatusError(
      'NOT_FOUND',
      `no agent is named ${shown(letter.agent)}; start it, then replay`,
    );
  if (access.caller && !isSameHolder(agent, letter.owner))
    return new StatusError(
      'FAILED_PRECONDITION',
      `the letter was for an earlier holder of the name ${shown(letter.agent)}`,
    );
  const inbox = routes.inbox(agent, letter.inbox) ?? routes.inbox(agent, '')!;
  await loadForDelivery(commit, new Set([inbox.id]));
  return whyFull(commit, inbox, letter.entry.bytes) ?? inbox;
}

function mayHandle(access: Access, { agent, owner }: Cause, permission: Permission): boolean {
  return access.allows({ name: agent, owner }, `operate or ${permission}`);
}

/** Undefined means everyone's. */
function whoseLetters(access: Access, own: Name[], asked: string): string[] | undefined {
  if (access.isAdmin) return asked ? [asked] : undefined;
  if (!asked) return [access.caller!, ...own].map(({ name }) => name).filter(Boolean);
  const isOwn = [...access.holders, ...own].some(({ name }) => nameKey(name) === nameKey(asked));
  if (isOwn || isAnonymousName(asked)) return [asked];
  throw denied("only an administrator may list others' dead letters");
}

function toDeadLetter(letter: StoredDeadLetter): DeadLetter {
  const { id, agent, inbox, reason, detail, diedAtMs, entry } = letter;
  return { id, agent, inbox, reason, detail, diedAtMs, message: entry.message };
}
