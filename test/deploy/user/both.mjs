// Gives what @entente/sdk makes to an agent from entente, and judges that one's errors by the SDK's classes.
import * as sdk from '@entente/sdk';
import { parseMessage } from '@entente/sdk/kqml';
import { startPlatform } from '@entente/sdk/testing';
import { connect } from 'entente';

const platform = await startPlatform();
const agent = await connect({ server: platform.server });
let tries = 0;
const answers = {
  reply: () => sdk.reply({ performative: 'tell', content: sdk.kqml`(sum ${42})` }),
  message: () => parseMessage('(achieve :content x)'),
  parts: () => sdk.parts([{ text: 'one' }, { text: 'two' }]),
  retry() {
    if (++tries === 1) throw new sdk.RetryMessage('busy', { afterMs: 1 });
    return 'again';
  },
  none: () => sdk.NO_REPLY,
};
await agent.on('request', ({ text }) => answers[text]()).start();
const ask = (content, options) => agent.ask({ receiver: agent.name, content }, options);
const caught = (error) => error;

const { performative, text } = await ask('reply');
const results = {
  reply: `${performative} ${text}`,
  message: (await ask('message')).text,
  parts: (await ask('parts')).parts.length,
  retry: (await ask('retry')).text,
  refusal: (await ask('unknown').catch(caught)) instanceof sdk.RefusalError,
  silence: (await ask('none', { timeoutMs: 200 }).catch(caught)) instanceof sdk.StatusError,
};
await agent.close();
await platform.stop();
console.log(JSON.stringify(results));
