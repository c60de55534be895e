// An order from start to end. Kill its process at any line, and another goes on from that step.
import { kqml, RejectMessage, type Job, type Message } from 'entente';
import type { Order, Shipment } from './messages.js';

const APPROVAL_ABOVE = 500;
const THREE_DAYS = { timeoutMs: 3 * 24 * 3_600_000 };

export async function fulfil({ content: order }: Message<Order>, job: Job): Promise<Shipment> {
  const { id, item, price, to } = order;
  const pay = (step: string, amount: number): Promise<Message> =>
    job.ask(step, { receiver: 'ledger', content: { id: `${id}/${step}`, amount } });

  const weight = await job.ask('weigh', { receiver: 'scale', content: kqml`(weigh ${item})` });
  if (price > APPROVAL_ABOVE) {
    const answer = await job.askBack('approve', `Sell a ${item} for ${price}?`, THREE_DAYS);
    if (answer.text !== 'yes') throw new RejectMessage('the order was not approved');
  }
  await pay('charge', price);
  try {
    await job.progress('paid');
    await job.ask('pack', { receiver: 'packer', content: order });
    await job.progress('packed');
    const contract = await job.callForProposals<number>(
      'ship',
      { receiver: 'couriers', content: { kg: Number(weight.kqml.get('kg')?.text), to } },
      { choose: (bids) => bids.sort((a, b) => a.content - b.content)[0] },
    );
    if (!contract) throw new RejectMessage('no courier will take the parcel');
    return { courier: contract.bid.sender, postage: contract.bid.content };
  } catch (error) {
    // A cancellation comes here too.
    await pay('refund', -price);
    throw error;
  }
}
