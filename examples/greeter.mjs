import { connect } from 'entente';

const agent = await connect({ name: 'greeter' });

agent.on('request', ({ text }) => {
  if (!text) throw new Error('whom shall I greet?');
  return `Hello, ${text}!`;
});

// In a container, a process that has no handler for this would have to be killed.
process.once('SIGTERM', () => agent.drain());

await agent.start();
