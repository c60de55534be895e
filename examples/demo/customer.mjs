// A CASA agent: framed messages, URLs for names, and the steps request, agree, propose, agree.
import { once } from 'node:events';
import { connect } from 'node:net';
import { CasaError, CasaMessage, encodeFrame, FrameReader } from 'entente/casa';
import { parseMarkup, printMarkup, pushAct, quote, unquote } from 'entente/casa';

/** Resolves with the shop's answer. */
export async function askShop(port, item, show) {
  const socket = connect(port, '127.0.0.1');
  await once(socket, 'connect');
  const self = `casa://127.0.0.1:${socket.localPort}/casa/TransientAgent/customer`;
  const common = {
    sender: self,
    receiver: `casa://127.0.0.1:${port}/entente/Agent/shop`,
    'conversation-id': 'order-1',
  };
  const send = (performative, parameters) => {
    const message = new CasaMessage(performative, Object.entries({ ...common, ...parameters }));
    show('>', summary(message));
    return new Promise((resolve) => socket.write(encodeFrame(printMarkup(message)), resolve));
  };

  await send('request', { act: 'enquire', 'reply-with': `${self}--1`, content: quote(item) });
  const frames = new FrameReader();
  for await (const bytes of socket) {
    for (const body of frames.push(bytes)) {
      if (body instanceof CasaError) throw body;
      const message = parseMarkup(body);
      show('<', summary(message));
      if (message.performative === 'agree') continue;
      if (message.performative !== 'propose') throw new Error(`the shop said ${body}`);
      await send('agree', {
        act: pushAct(message.get('act'), 'propose'),
        'reply-with': `${self}--2`,
        'in-reply-to': message.get('reply-with'),
      });
      return unquote(message.get('content'));
    }
  }
  throw new Error('the connection closed before the shop answered');
}

/** Without the addresses and labels, which are long. */
function summary(message) {
  const shown = message.entries().filter(([key]) => key === 'act' || key === 'content');
  return printMarkup(new CasaMessage(message.performative, shown));
}
