import type { Access } from '@entente/client';
import { checkIsNoPattern, enumConstant, enumWord, pages } from '@entente/contracts';
import type { Commitment, CommitmentFilter } from '@entente/contracts';
import { duration, wholeNumber } from '@entente/runtime';
import { Option, type Command } from 'commander';
import { clientCommand, parsedAs, withPlatform, type ClientOptions } from '../client/options.js';
import { printLines, printList, printResult, timeOf } from '../client/output.js';

const STATES = [
  ...['created', 'started', 'perform-action', 'ready-fulfilled'],
  ...['fulfilled', 'cancelled', 'violated'],
];
const COUNTS = ['kept', 'failed', 'late', 'broken', 'cancelled'] as const;
const STATE_PREFIX = 'COMMITMENT_STATE_';

interface ListOptions extends ClientOptions {
  debtor?: string;
  creditor?: string;
  conversation?: string;
  state?: string[];
  mask?: string[];
  dueWithin?: number;
}

export function addCommand(program: Command): void {
  const commitments = program.command('commitments').description('see who owes what to whom');
  clientCommand(commitments, 'list')
    .description('list commitments, oldest first, ended ones included')
    .argument('[agent]', 'only those that this agent owes or is owed')
    .option('--debtor <name>', 'only those that this agent owes')
    .option('--creditor <name>', 'only those that this agent is owed')
    .option('--conversation <id>', 'only those of this conversation')
    .addOption(
      new Option('--state <states...>', 'only those in one of these states').choices(STATES),
    )
    .option(
      '--mask <flags...>',
      'only those with these flags, such as failed, or outstanding, obligated or executable',
    )
    .option('--due-within <duration>', 'only those due by this long from now', parsedAs(duration))
    .action((party: string | undefined, options: ListOptions) =>
      withPlatform(options, (access) => list(access, party, options)),
    );
  clientCommand(commitments, 'show')
    .description('print a commitment, with its history')
    .argument('<id>', 'its serial number', parsedAs(wholeNumber(1)))
    .action((id: number, options: ClientOptions) =>
      withPlatform(options, (access) => show(access, id, options)),
    );
  clientCommand(commitments, 'record')
    .description('count how the commitments of a debtor have ended')
    .argument('<debtor>', 'its name')
    .action((debtor: string, options: ClientOptions) =>
      withPlatform(options, async (access) => {
        const record = await access.commitments.getDebtorRecord({ debtor });
        if (COUNTS.every((kind) => record[kind] === 0))
          await checkIsNoPattern(access.transport, debtor);
        const counts = COUNTS.map((kind) => `${record[kind]} ${kind}`).join(', ');
        await printResult(options.json, { ...record }, counts);
      }),
    );
  clientCommand(commitments, 'cancel')
    .description('cancel an outstanding commitment, as its creditor or an administrator')
    .argument('<id>', 'its serial number', parsedAs(wholeNumber(1)))
    .option('--reason <text>', 'recorded in its history')
    .action((id: number, options: ClientOptions & { reason?: string }) =>
      withPlatform(options, async (access) => {
        const { commitment, designated } = await access.commitments.designateCommitment({
          agent: options.as,
          id,
          state: 'COMMITMENT_STATE_CANCELLED',
          reason: options.reason,
        });
        const summary = summaryOf(commitment!);
        if (!designated && summary.state !== 'cancelled')
          throw new Error(`commitment ${id} is ${String(summary.state)} already`);
        await printResult(options.json, summary, `cancelled commitment ${id}`);
      }),
    );
}

async function list(
  { commitments, transport }: Access,
  party: string | undefined,
  options: ListOptions,
): Promise<void> {
  const { debtor = '', creditor = '', state = [], mask = [], dueWithin } = options;
  const filter: CommitmentFilter = {
    party: party ?? '',
    debtor,
    creditor,
    conversationId: options.conversation ?? '',
    states: state.map((one) => enumConstant(one, STATE_PREFIX)),
    mask,
    dueBeforeMs: dueWithin === undefined ? 0 : Date.now() + dueWithin,
    dueFromMs: 0,
    messageIds: [],
  };
  // An agent that has gone may have had such a name.
  if ((await commitments.listCommitments({ filter, pageSize: 1 })).commitments.length === 0)
    for (const name of [filter.party, debtor, creditor]) await checkIsNoPattern(transport, name);
  const listed = pages((pageToken) => commitments.listCommitments({ filter, pageToken }));
  return printList(options.json, listed, (page) => page.commitments, summaryOf, {
    ID: ({ id }) => id,
    DEBTOR: ({ debtor }) => debtor,
    CREDITOR: ({ creditor }) => creditor,
    PERFORMATIVE: ({ performative }) => performative,
    ACT: ({ act }) => act,
    STATE: ({ state }) => enumWord(state, STATE_PREFIX),
    DUE: ({ dueAtMs }) => timeOf(dueAtMs),
  });
}

async function show({ commitments }: Access, id: number, { json }: ClientOptions): Promise<void> {
  const { commitment, history: steps } = await commitments.getCommitment({ id });
  const summary = summaryOf(commitment!);
  const history = steps.map(({ atMs, state, ...step }) => ({
    at: timeOf(atMs),
    state: enumWord(state, STATE_PREFIX),
    ...step,
  }));
  if (json) return printLines([JSON.stringify({ ...summary, history })]);
  const fields = Object.entries(summary).flatMap(([name, value]) => {
    const text = typeof value === 'string' ? value : JSON.stringify(value);
    if (['', 'null', '{}'].includes(text)) return [];
    return `${name.padEnd(16)}${Array.isArray(value) ? value.join(' ') : text}`;
  });
  const lines = history.flatMap(({ at, cause, agent, state, detail, message }) => [
    `  ${at}  ${cause}${agent && ` by ${agent}`}: ${state}${detail && ` (${detail})`}`,
    ...(message ? [`    ${message}`] : []),
  ]);
  await printLines([...fields, 'history', ...lines]);
}

function summaryOf(commitment: Commitment): Record<string, unknown> {
  const { state, createdAtMs, dueAtMs, endedAtMs, answeredLateAtMs, ...rest } = commitment;
  return {
    ...rest,
    state: enumWord(state, STATE_PREFIX),
    createdAt: timeOf(createdAtMs),
    dueAt: timeOf(dueAtMs),
    endedAt: timeOf(endedAtMs),
    answeredLateAt: timeOf(answeredLateAtMs),
  };
}
