import { connect } from 'entente';

const agent = await connect({ name: 'shop' });
agent.job('request', async ({ text: item }, job) => {
  await job.step('charge', () => console.log(`charged for the ${item}`));
  const address = await job.askBack('address', 'Where shall it go?');
  await job.step('ship', () => console.log(`shipped the ${item} to ${address.text}`));
});
await agent.start();
