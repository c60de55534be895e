// A TRIPS module: plain KQML over one TCP connection, as it would speak to the TRIPS Facilitator.
import { connect } from 'node:net';
import { KqmlError, KqmlReader } from 'entente/kqml';

const STOCK = new Map([['bolt', 120]]);

/** Resolves with its socket once it is registered. */
export function startWarehouse(port, show) {
  const socket = connect(port, '127.0.0.1');
  const reader = new KqmlReader();
  const send = (message) => {
    show('>', message);
    socket.write(`${message}\n`);
  };

  send('(register :name warehouse)');
  send('(subscribe :content (request &key :content (stock . *)))');
  send('(tell :content (module-status ready))');
  // TRIPS acknowledges none of those, but an answer to this shows that they have taken effect.
  socket.write('(request :receiver facilitator :reply-with up :content (get-status))\n');

  return new Promise((resolve, reject) => {
    socket.on('error', reject).on('data', (bytes) => {
      for (const message of reader.push(bytes)) {
        if (message instanceof KqmlError) throw message;
        if (message.get('in-reply-to') === 'up') resolve(socket);
        if (!message.is('request')) continue;
        show('<', message);
        const item = message.embedded().get('item');
        const count = String(STOCK.get(item.string) ?? 0);
        send(message.reply('reply', { content: ['in-stock', ':item', item, ':count', count] }));
      }
    });
  });
}
