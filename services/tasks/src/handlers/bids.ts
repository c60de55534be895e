import { checkAmount, nameKey, type TasksHandlers } from '@entente/contracts';
import type { TasksDeps } from '../deps.js';
import { queueOf } from '../runs/leases.js';
import { awardBid, deleteBid, insertBid, readBid } from '../sql/bids.js';
import { digest, encode } from '../sql/encoding.js';
import { Access, type Identity } from './access.js';
import { checkMail } from './checks.js';

const BID_OVERHEAD_BYTES = 150;

function hashOf(bidder: Identity, label: string): string {
  return digest(queueOf(bidder), nameKey(label));
}

export function bidHandlers({
  writer,
  settings,
}: TasksDeps): Pick<TasksHandlers, 'keepBid' | 'takeBid'> {
  return {
    async keepBid({ agent, label, call, untilMs }, context) {
      const hash = hashOf(new Access(context, { agent }).identity('send'), label);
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
      const bidder = new Access(context, { agent }).identity('read');
      const [own, open] = [hashOf(bidder, label), hashOf({ ...bidder, id: '' }, label)];
      const award = digest(awardId);
      return writer.run(async ({ transaction, head }) => {
        const ownBid = await readBid(transaction, own);
        // A bid from open mode goes to whoever holds the name, as its award does.
        const [hash, bid] = ownBid ? [own, ownBid] : [open, await readBid(transaction, open)];
        const isOwn = bid && nameKey(bid.call.envelope.sender) === nameKey(initiator);
        if (!isOwn || (bid.awardId ?? award) !== award) return { call: null, untilMs: 0 };
        if (awardId) awardBid(transaction, hash, award);
        else head.openBytes -= await deleteBid(transaction, hash);
        return { call: bid.call, untilMs: bid.untilMs };
      });
    },
  };
}
