// A stand-in for a TRIPS module: KQML on a socket, with no SDK. It weighs things by their names.
import { connect } from 'node:net';
import { KqmlError, KqmlReader } from 'entente/kqml';

const [host, port] = (process.env.TRIPS_SOCKET ?? '127.0.0.1:6200').split(':');
const socket = connect(Number(port), host);
const reader = new KqmlReader();

socket.write('(register :name scale)\n');
// TRIPS acknowledges nothing, but the answer to this comes after the name is taken.
socket.write('(request :receiver facilitator :reply-with ready :content (get-status))\n');

socket.on('data', (bytes) => {
  for (const message of reader.push(bytes)) {
    if (message instanceof KqmlError) throw message;
    if (message.get('in-reply-to') === 'ready') console.log('scale is registered');
    else if (message.is('request')) socket.write(`${weigh(message)}\n`);
  }
});

/** Answers `(weigh :item "plum")` with `(weight :grams 40)`. */
function weigh(request) {
  const content = request.get('content');
  const item = Array.isArray(content) ? content[2]?.string : undefined;
  return item
    ? request.reply('reply', { content: ['weight', ':grams', String(item.length * 10)] })
    : request.reply('sorry', { comment: { string: 'ask me (weigh :item "NAME")' } });
}
