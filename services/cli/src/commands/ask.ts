import { RefusalError, type Message } from '@entente/agent';
import { envelopeFromKqml, hasPerformative, nameKey } from '@entente/contracts';
import { duration, UsageError, within } from '@entente/runtime';
import { Option, type Command } from 'commander';
import { readMessage, SKILL_OPTION } from '../client/message.js';
import { clientCommand, interruption, parsedAs } from '../client/options.js';
import { withAgent, type ClientOptions } from '../client/options.js';
import { messageLine, printLines } from '../client/output.js';

export function addCommand(program: Command): void {
  clientCommand(program, 'ask')
    .description('send a message, and print the reply')
    .argument('<message>', 'KQML text, such as \'(request :receiver greeter :content "Ada")\'')
    .addOption(SKILL_OPTION)
    .addOption(
      new Option('--timeout <duration>', 'how long to wait for the reply')
        .default(30_000, '30s')
        .argParser(parsedAs(within(duration, '1ms', '24d'))),
    )
    .action(ask);
}

function ask(
  given: string,
  options: ClientOptions & { timeout: number; skill?: string },
): Promise<void> {
  const message = readMessage(given, options.skill);
  const [text, envelope] = [message.toString(), envelopeFromKqml(message)];
  const { sender } = envelope;
  if (sender && options.as !== undefined && nameKey(sender) !== nameKey(options.as))
    throw new UsageError(`the reply would go to the :sender, ${sender}, and not to ${options.as}`);
  const print = (reply: Message): Promise<void> => printLines([messageLine(reply, options.json)]);
  return withAgent({ ...options, as: sender || options.as }, async (agent) => {
    const waiting = { timeoutMs: options.timeout, signal: interruption() };
    try {
      if (!hasPerformative(envelope, 'stream-all', 'stream-about'))
        return await print(await agent.ask(text, waiting));
      for await (const answer of agent.stream(text, waiting)) await print(answer);
    } catch (error) {
      if (error instanceof RefusalError) await print(error.reply);
      throw error;
    }
  });
}
