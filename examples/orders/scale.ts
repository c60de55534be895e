// A TRIPS module. It speaks KQML on a socket, and knows nothing of tasks or the SDK.
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { isList, isString, KqmlError, KqmlReader, sameWord, type KqmlMessage } from 'entente/kqml';

const KILOGRAMS = new Map([
  ['kettle', 2],
  ['sofa', 60],
  ['piano', 300],
]);

export async function startScale(port: number): Promise<Socket> {
  const socket = connect(port, '127.0.0.1');
  const reader = new KqmlReader();
  socket.on('data', (bytes) => {
    for (const message of reader.push(bytes))
      if (!(message instanceof KqmlError) && sameWord(message.performative, 'request'))
        socket.write(`${weigh(message).toString()}\n`);
  });
  socket.write('(register :name scale)\n');
  // TRIPS acknowledges nothing, but the answer to this comes after the name is taken.
  socket.write('(request :receiver facilitator :reply-with ready :content (get-status))\n');
  await once(socket, 'data');
  return socket;
}

/** Answers `(weigh "kettle")` with `(weight :kg 2)`. */
function weigh(request: KqmlMessage): KqmlMessage {
  const content = request.get('content');
  const item = isList(content) ? content[1] : undefined;
  const kg = isString(item) && KILOGRAMS.get(item.string);
  return kg
    ? request.reply('reply', { content: ['weight', ':kg', String(kg)] })
    : request.reply('sorry', { comment: { string: 'there is no such item' } });
}
