import { Message } from '@entente/agent/message';
import {
  checkIsNoPattern,
  enumWord,
  pages,
  type DeadLetter,
  type ListDeadLettersResponse,
  type Mail,
  type Transport,
} from '@entente/contracts';
import { UsageError, wholeNumber } from '@entente/runtime';
import type { Command } from 'commander';
import { clientCommand, parsedAs, withMailbox, type ClientOptions } from '../client/options.js';
import { counted, messageJson, note, printList } from '../client/output.js';
import { printResult, shortened } from '../client/output.js';

type Options = ClientOptions & { agent?: string; all?: boolean };

const IDS_PER_CALL = 1000;

export function addCommand(program: Command): void {
  const letters = program
    .command('dead-letters')
    .description('mail that was not delivered, and why');
  clientCommand(letters, 'list')
    .description('list dead letters, oldest first')
    .option('--agent <name>', 'only mail that was for this agent')
    .action((options: Options) =>
      withMailbox(options, ({ transport }) => list(transport, options)),
    );
  selectingCommand(letters, 'replay', replay).description(
    'put dead letters back in the inboxes that they were for',
  );
  selectingCommand(letters, 'drop', drop).description('discard dead letters for good');
}

function selectingCommand(
  parent: Command,
  name: string,
  run: (transport: Transport, ids: number[], options: Options) => Promise<void>,
): Command {
  const parseId = parsedAs(wholeNumber(1));
  return clientCommand(parent, name)
    .argument('[id...]', 'as listed', (id, ids: number[] = []) => [...ids, parseId(id)])
    .option('--all', 'every dead letter')
    .option('--agent <name>', 'with --all, only mail that was for this agent')
    .action((ids: number[] = [], options: Options) => {
      if (ids.length > 0 === Boolean(options.all)) throw new UsageError('give either ids or --all');
      if (options.agent !== undefined && !options.all) throw new UsageError('--agent needs --all');
      return withMailbox(options, async ({ transport }) => {
        // All are listed first, since a letter that is replayed may die again meanwhile.
        if (options.all)
          for await (const page of listed(transport, options))
            ids.push(...page.deadLetters.map(({ id }) => id));
        await run(transport, [...new Set(ids)], options);
      });
    });
}

async function* listed(
  transport: Transport,
  { agent }: Options,
): AsyncIterable<ListDeadLettersResponse> {
  if (agent === '') throw new UsageError('--agent needs a name');
  let count = 0;
  for await (const page of pages((pageToken) =>
    transport.listDeadLetters({ agent: agent ?? '', pageToken, pageSize: IDS_PER_CALL }),
  )) {
    count += page.deadLetters.length;
    yield page;
  }
  if (agent && count === 0) await checkIsNoPattern(transport, agent);
}

async function list(transport: Transport, options: Options): Promise<void> {
  let dropped = 0;
  const lettersIn = (page: ListDeadLettersResponse): Letter[] => {
    dropped = page.droppedAtLimit;
    return page.deadLetters.map(readable);
  };
  const toJson = (letter: Letter): object => ({ ...letter, message: messageJson(letter.message) });
  await printList(options.json, listed(transport, options), lettersIn, toJson, {
    ID: ({ id }) => id,
    DIED: ({ diedAt }) => diedAt,
    AGENT: ({ agent }) => agent,
    REASON: ({ reason, detail }) => shortened(detail ? `${reason}: ${detail}` : reason, 80),
    MESSAGE: ({ message }) => shortened(message.toString(), 200),
  });
  if (dropped > 0)
    note(`${counted(dropped, 'dead letter')} had to go for their age or the size limit`);
}

interface Letter extends Pick<DeadLetter, 'id' | 'agent' | 'inbox' | 'detail'> {
  reason: string;
  diedAt: string;
  message: Message;
}

function readable({ id, agent, inbox, reason, detail, diedAtMs, message }: DeadLetter): Letter {
  return {
    id,
    agent,
    inbox,
    reason: enumWord(reason, 'DEAD_LETTER_REASON_'),
    detail,
    diedAt: new Date(diedAtMs).toISOString(),
    message: new Message(message as Mail, 1),
  };
}

async function replay(transport: Transport, ids: number[], { json }: Options): Promise<void> {
  const refused: { id: number; reason: string }[] = [];
  for (let from = 0; from < ids.length; from += IDS_PER_CALL) {
    const { results } = await transport.replayDeadLetters({
      ids: ids.slice(from, from + IDS_PER_CALL),
    });
    results.forEach(({ refusal }, at) => {
      if (refusal) refused.push({ id: ids[from + at]!, reason: refusal.message });
    });
  }
  const replayed = ids.length - refused.length;
  await printResult(json, { replayed, refused }, `replayed ${counted(replayed, 'dead letter')}`);
  for (const { id, reason } of refused) note(`${id} was not replayed: ${reason}`);
  if (refused.length > 0) process.exitCode = 1;
}

async function drop(transport: Transport, ids: number[], { json, all }: Options): Promise<void> {
  let dropped = 0;
  for (let from = 0; from < ids.length; from += IDS_PER_CALL)
    dropped += (await transport.dropDeadLetters({ ids: ids.slice(from, from + IDS_PER_CALL) }))
      .dropped;
  await printResult(json, { dropped }, `dropped ${counted(dropped, 'dead letter')}`);
  if (dropped < ids.length && !all)
    throw new Error(`${counted(ids.length - dropped, 'id')} matched no dead letter`);
}
