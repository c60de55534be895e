import { connect } from 'entente';

const agent = await connect({ name: 'greeter' });

agent.on('request', ({ text }) => {
  if (!text) throw new Error('whom shall I greet?');
  return `Hello, ${text}!`;
});

await agent.start();
