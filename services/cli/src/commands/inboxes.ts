import { Message } from '@entente/agent/message';
import {
  checkIsNoPattern,
  MAIN_INBOX,
  pages,
  type Inbox,
  type Mail,
  type Transport,
} from '@entente/contracts';
import { UsageError, wholeNumber } from '@entente/runtime';
import type { Command } from 'commander';
import { clientCommand, parsedAs, withMailbox, type ClientOptions } from '../client/options.js';
import { counted, messageJson, printJsonArray, printLines, printList } from '../client/output.js';
import { printResult } from '../client/output.js';

interface Target {
  agent: string;
  inbox: string;
}

type Options = ClientOptions & { count: number };

export function addCommand(program: Command): void {
  const inboxes = program.command('inboxes').description("look at or clear agents' waiting mail");
  clientCommand(inboxes, 'list')
    .description('list inboxes, with how much waits in each')
    .argument('[agent]', "only this agent's")
    .action((agent: string | undefined, options: ClientOptions) =>
      withMailbox(options, ({ transport }) => list(transport, agent ?? '', options)),
    );
  inboxCommand(inboxes, 'peek', peek)
    .description('print waiting mail, oldest first, and leave it there')
    .option('--count <number>', 'at most this many messages', parsedAs(wholeNumber(1)), 100);
  inboxCommand(inboxes, 'purge', async (transport, target, { json }) => {
    const { purged } = await transport.purgeInbox(target);
    await printResult(json, { purged }, `purged ${counted(purged, 'message')}`);
  }).description('discard waiting mail for good');
  inboxCommand(inboxes, 'delete', async (transport, target, { json }) => {
    const { deadLetters } = await transport.deleteInbox(target);
    await printResult(
      json,
      { deadLetters },
      `deleted, leaving ${counted(deadLetters, 'dead letter')}`,
    );
  }).description('delete an inbox, making its mail dead letters; with "main", the agent ends');
}

function inboxCommand(
  parent: Command,
  name: string,
  run: (transport: Transport, target: Target, options: Options) => Promise<void>,
): Command {
  return clientCommand(parent, name)
    .argument('[agent]', 'whose inbox (default: the name given by --as)')
    .argument('[inbox]', 'which of its inboxes', MAIN_INBOX)
    .action((named: string | undefined, inbox: string, options: Options) => {
      const agent = named ?? options.as;
      if (!agent) throw new UsageError(`say whose inbox: entente inboxes ${name} AGENT`);
      return withMailbox(options, ({ transport }) => run(transport, { agent, inbox }, options));
    });
}

async function list(transport: Transport, agent: string, { json }: ClientOptions): Promise<void> {
  await checkIsNoPattern(transport, agent);
  const listed = pages((pageToken) => transport.listInboxes({ agent, pageToken }));
  return printList(json, listed, (page) => page.inboxes, summary, {
    AGENT: ({ agent }) => agent,
    INBOX: ({ name }) => name,
    WAITING: ({ waiting }) => waiting,
    BYTES: ({ bytes }) => bytes,
    READERS: ({ readers }) => readers,
    'HELD UNTIL': heldUntil,
  });
}

function summary(inbox: Inbox): object {
  const { agent, name, waiting, bytes, readers } = inbox;
  return { agent, name, waiting, bytes, readers, heldUntil: heldUntil(inbox) };
}

function heldUntil({ heldUntilMs }: Inbox): string | null {
  return heldUntilMs ? new Date(heldUntilMs).toISOString() : null;
}

async function peek(transport: Transport, target: Target, { json, count }: Options): Promise<void> {
  async function* items<Item>(toItem: (message: Message) => Item): AsyncGenerator<Item[]> {
    let left = count;
    for await (const { deliveries } of pages((pageToken) =>
      transport.peekInbox({ ...target, pageToken, pageSize: Math.min(left, 1000) }),
    )) {
      yield deliveries.map(({ message, attempt }) => toItem(new Message(message as Mail, attempt)));
      if ((left -= deliveries.length) <= 0) return;
    }
  }
  if (json) return printJsonArray(items(messageJson));
  for await (const lines of items(String)) await printLines(lines);
}
