import { checkAmount, nameKey, type TasksHandlers } from '@entente/contracts';
import type { TasksDeps } from '../deps.js';
import { queueOf } from '../runs/leases.js';
import { awardBid, deleteBid, insertBid, readBid } from '../sql/bids.js';
import { digest, encode } from '../sql/encoding.js';
import { Access } from './access.js';
import { checkMail } from './checks.js';

const BID_OVERHEAD_BYTES = 150;

export function bidHandlers({
  writer,
  settings,
}: TasksDeps): Pick<TasksHandlers, 'keepBid' | 'takeBid'> {
  return {
    async keepBid({ agent, label, call, untilMs }, context) {
      const hash = digest(queueOf(new Access(context, { agent }).identity('send')), nameKey(label));
      checkMail(call, settings);
      checkAmount('until_ms', untilMs);
      const body = encode(call);
      const bytes = Buffer.byteLength(body) + BID_OVERHEAD_BYTES;
      return writer.run(async (draft) => {
        await draft.claimRoom(bytes);
        const isNew = await insertBid(draft.transaction, [hash, untilMs, bytes, body]);
        if (isNew) draft.head.openBytes += bytes;
        return {};
      });
    },

    async takeBid({ agent, label, initiator, awardId }, context) {
      const hash = digest(queueOf(new Access(context, { agent }).identity('read')), nameKey(label));
      const award = digest(awardId);
      return writer.run(async ({ transaction, head }) => {
        const bid = await readBid(transaction, hash);
        const isOwn = bid && nameKey(bid.call.envelope.sender) === nameKey(initiator);
        if (!isOwn || (bid.awardId ?? award) !== award) return { call: null, untilMs: 0 };
        if (awardId) awardBid(transaction, hash, award);
        else head.openBytes -= await deleteBid(transaction, hash);
        return { call: bid.call, untilMs: bid.untilMs };
      });
    },
  };
}
