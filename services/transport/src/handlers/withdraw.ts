import { checkAmount, type TransportHandlers, type Withdrawal } from '@entente/contracts';
import { inCommit } from '../agents/names.js';
import { settle } from '../delivery/settle.js';
import type { Commit } from '../log/commit.js';
import type { Committer } from '../log/committer.js';
import type { Routes } from '../routing/routes.js';

const MAX_WITHDRAWALS = 1000;

export function withdrawHandler(
  committer: Committer<Routes>,
): TransportHandlers['withdrawMessages'] {
  return inCommit(committer, async ({ withdrawals }, commit) => {
    checkAmount('the number of withdrawals', withdrawals.length, { max: MAX_WITHDRAWALS });
    const { routes, mailboxes } = commit;
    for (const withdrawal of withdrawals) {
      const places = [routes.agent(withdrawal.agent), routes.screenOf(withdrawal.agent)];
      for (const { id: inboxId } of places.filter((place) => place !== undefined)) {
        await mailboxes.load([inboxId]);
        const positions = await find(commit, inboxId, withdrawal);
        await settle(commit, { inboxId, positions, outcome: 'OUTCOME_ACKNOWLEDGE', reason: '' });
      }
    }
    return {};
  });
}

/** An inbox is in order of acceptance, so bisecting it takes few reads however long it is. */
async function find(
  { mailboxes }: Commit<Routes>,
  inboxId: number,
  { messageId, acceptedAtMs }: Withdrawal,
): Promise<number[]> {
  let [low, high] = [1, mailboxes.get(inboxId)?.next ?? 1];
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    const { mail, next } = await mailboxes.read(inboxId, middle, 1);
    const found = mail.find(({ entry }) => entry.message.id === messageId);
    if (found) return [found.position];
    const first = mail[0]?.entry.message;
    const order = first && (first.acceptedAtMs - acceptedAtMs || +first.id - +messageId);
    if (order && order < 0) low = next;
    else high = middle;
  }
  return [];
}
