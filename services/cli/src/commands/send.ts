import { duration, UsageError, within } from '@entente/runtime';
import { InvalidArgumentError, Option, type Command } from 'commander';
import { readMessage, SKILL_OPTION } from '../client/message.js';
import { clientCommand, parsedAs, withAgent } from '../client/options.js';
import type { ClientOptions } from '../client/options.js';
import { note, printResult } from '../client/output.js';

type Options = ClientOptions & { skill?: string; replyBy?: number; delay?: number; at?: Date };

export function addCommand(program: Command): void {
  clientCommand(program, 'send')
    .description('send a message, and print its id once it is on disk')
    .argument('<message>', 'KQML text, such as \'(tell :receiver bob :content "hello")\'')
    .addOption(SKILL_OPTION)
    .option(
      '--reply-by <duration>',
      'how long from now the reply is due',
      parsedAs(within(duration, '1ms', '3650d')),
    )
    .option('--delay <duration>', 'deliver it only after this long', parsedAs(duration))
    .addOption(
      new Option('--at <time>', 'deliver it only then, such as 2030-01-31T09:00Z')
        .argParser(parseTime)
        .conflicts('delay'),
    )
    .action(send);
}

/** With no offset, it is local time. */
function parseTime(text: string): Date {
  const [, day] = /^(\d{4}-\d\d-\d\d)T\d\d:\d\d/.exec(text) ?? [];
  const time = new Date(text);
  // Date would take February 30 for a day in March.
  if (day && time.getTime() > 0 && new Date(day).toISOString().startsWith(day)) return time;
  throw new InvalidArgumentError('expected a date and time, such as 2030-01-31T09:00Z');
}

function send(text: string, options: Options): Promise<void> {
  const message = readMessage(text, options.skill);
  const { replyBy, delay: delayMs, at } = options;
  if (replyBy !== undefined && message.get('reply-by') !== undefined)
    throw new UsageError('give either :reply-by or --reply-by');
  return withAgent(options, async (agent) => {
    const receipt = await agent.send(
      (replyBy ? message.with('reply-by', String(Date.now() + replyBy)) : message).toString(),
      { delayMs, at },
    );
    await printResult(options.json, receipt, receipt.messageId);
    if (receipt.receiverCount === 0 && !delayMs && !at)
      note('the message was accepted, but reached nobody');
  });
}
