// The same agent, on Entente.
import { connect } from './built-sdk.js';

const agent = await connect({ name: 'echo', server: process.argv[2], concurrency: 256 });
await agent.on('request', ({ text }) => text).start();
process.once('disconnect', () => process.exit());
process.send!('ready');
