// Places an order and follows it. Run again with the same arguments, it follows the same order.
import { connect } from 'entente';
import type { Order } from './messages.js';

const [id, item, price, to = 'Leeds'] = process.argv.slice(2);
if (!id || !item || !(Number(price) > 0)) {
  console.error('usage: order.ts ID kettle|sofa|piano PRICE [TOWN]');
  process.exit(2);
}

const order: Order = { id, item, price: Number(price), to };
const shop = await connect({ name: 'shop' });
try {
  const task = await shop.tasks.start({ receiver: 'orders', content: order }, { key: id });
  for await (const { state, message } of task.updates())
    console.log(state, message?.parameters.comment ?? message?.text ?? '');
  process.exitCode = task.state === 'completed' ? 0 : 1;
} finally {
  await shop.close();
}
