// An agent that has only @entente/sdk, against the platform at ENTENTE_SERVER.
import { connect } from '@entente/sdk';
import { parseMessage } from '@entente/sdk/kqml';
import { startPlatform } from '@entente/sdk/testing';

const greeter = await connect({ name: 'greeter' });
await greeter.on('request', ({ text }) => `Hello, ${text}!`).start();
const reply = await greeter.ask({ receiver: 'greeter', content: 'Ada' });
console.log(reply.text, reply.origin.trust, parseMessage('(tell)').is('tell'));
await greeter.close();
await startPlatform().catch(({ message }) => console.log(message));
