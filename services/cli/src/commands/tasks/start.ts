import { RefusalError, type Message, type Task } from '@entente/agent';
import { envelopeFromKqml, expectsReply, nameKey } from '@entente/contracts';
import { UsageError } from '@entente/runtime';
import { readMessage } from '../../client/message.js';
import { interruption, withAgent, type ClientOptions } from '../../client/options.js';
import { messageLine, note, printLines, printResult } from '../../client/output.js';

type Options = ClientOptions & { skill?: string; key?: string; dueIn?: number; wait?: boolean };

export function start(text: string, options: Options): Promise<void> {
  const { key, dueIn, json } = options;
  const message = readMessage(text, options.skill);
  const envelope = envelopeFromKqml(message);
  const asker = options.as ?? (envelope.sender || undefined);
  if (envelope.sender && nameKey(envelope.sender) !== nameKey(asker!))
    throw new UsageError(`a task's :sender is its asker, so it cannot differ from --as ${asker}`);
  if (expectsReply(envelope))
    throw new UsageError('a task has a label of its own, so leave out :reply-with');
  // Under a made-up name, each call would have keys of its own and start the work again.
  if (key && !asker) throw new UsageError('a key belongs to an asker, so give --as with --key');
  return withAgent({ ...options, as: asker }, async ({ tasks }) => {
    const task = await tasks.start(message.toString(), { key, dueAt: dueIn && Date.now() + dueIn });
    const { id, state } = task;
    await (options.wait ? printReply(task, json) : printResult(json, { id, state }, id));
  });
}

async function printReply(task: Task, isJson: boolean | undefined): Promise<void> {
  const print = (reply: Message): Promise<void> => printLines([messageLine(reply, isJson)]);
  const signal = interruption();
  for await (const { kind, message } of task.updates({ signal }))
    if (kind === 'question') note(`task ${task.id} has asked back: ${message!.text}`);
  await task.result({ signal }).then(print, async (error: unknown) => {
    if (error instanceof RefusalError) await print(error.reply);
    throw error;
  });
}
