import { parseMessage } from '@entente/kqml';
import type { Command } from 'commander';
import { clientCommand, parseArgument, withAgent, type ClientOptions } from '../client/options.js';
import { note, printResult } from '../client/output.js';

export function addCommand(program: Command): void {
  clientCommand(program, 'send')
    .description('send a message, and print its id once it is on disk')
    .argument('<message>', 'KQML text, such as \'(tell :receiver bob :content "hello")\'')
    .action((text: string, options: ClientOptions) => {
      parseArgument('message', () => parseMessage(text));
      return withAgent(options, async (agent) => {
        const receipt = await agent.send(text);
        await printResult(options.json, receipt, receipt.messageId);
        if (receipt.receiverCount === 0) note('the message was accepted, but reached nobody');
      });
    });
}
