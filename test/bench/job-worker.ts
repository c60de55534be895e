// A worker in a process of its own, whose memory can be read and which can be killed.
import { connect } from './built-sdk.js';

const [name, server] = process.argv.slice(2);
const DAY_MS = 86_400_000;

const agent = await connect({ name, server, shared: true, concurrency: 256 });
agent.job('sleep', async ({ text }, job) => {
  await job.step('keep', () => text);
  await job.sleep('wait', DAY_MS);
});
agent.job('hang', async (_, job) => {
  await job.step('first', () => {});
  await job.step('second', ({ signal }) => {
    process.send!('hanging');
    return new Promise((resolve) => signal.addEventListener('abort', () => resolve(undefined)));
  });
});
await agent.start();

process.once('disconnect', () => process.exit());
process.on('message', () => {
  gc!();
  process.send!(process.memoryUsage());
});
process.send!('ready');
