import { parseMessage } from '@entente/kqml';
import { duration, UsageError, within } from '@entente/runtime';
import type { Command } from 'commander';
import { clientCommand, parseArgument, parsedAs, withAgent } from '../client/options.js';
import type { ClientOptions } from '../client/options.js';
import { note, printResult } from '../client/output.js';

export function addCommand(program: Command): void {
  clientCommand(program, 'send')
    .description('send a message, and print its id once it is on disk')
    .argument('<message>', 'KQML text, such as \'(tell :receiver bob :content "hello")\'')
    .option(
      '--reply-by <duration>',
      'how long from now the reply is due',
      parsedAs(within(duration, '1ms', '3650d')),
    )
    .action(send);
}

function send(text: string, options: ClientOptions & { replyBy?: number }): Promise<void> {
  const message = parseArgument('message', () => parseMessage(text));
  const { replyBy } = options;
  if (replyBy !== undefined && message.get('reply-by') !== undefined)
    throw new UsageError('give either :reply-by or --reply-by');
  return withAgent(options, async (agent) => {
    const receipt = await agent.send(
      replyBy ? message.with('reply-by', String(Date.now() + replyBy)).toString() : text,
    );
    await printResult(options.json, receipt, receipt.messageId);
    if (receipt.receiverCount === 0) note('the message was accepted, but reached nobody');
  });
}
