import {
  checkIsNoPattern,
  pages,
  type Condition,
  type Description,
  type Directory,
  type LifecycleCommand,
  type Query,
  type Transport,
} from '@entente/contracts';
import { parseMessage } from '@entente/kqml';
import { UsageError } from '@entente/runtime';
import { Option, type Command } from 'commander';
import { clientCommand, parseArgument, withAccess, type ClientOptions } from '../client/options.js';
import { printJsonArray, printLines, printResult, printTable } from '../client/output.js';

type Options = ClientOptions & { capability?: string; online?: boolean; offline?: boolean };

const COMMANDS = {
  initialise: 'have a running agent set itself up',
  suspend: 'make its mail wait until it is resumed',
  resume: 'deliver its mail again, in order',
  reset: 'have a running agent go back to how it began',
  quit: 'deregister it, and stop the runs that it has now',
  move: 'stop a movable agent, to be started somewhere else',
};

const CONDITIONS_HELP = `
A condition is FIELD=VALUE, FIELD^=PREFIX, or FIELD alone for one that is present. A field is
name, display_name, type, vendor, version, summary, autonomy, dialect, status, movable, verified
or attributes.NAME.

Example: entente agents search type=scale attributes.site^=eu- --online`;

export function addCommand(program: Command): void {
  const agents = program.command('agents').description('find agents, and control their lifecycle');
  directoryCommand(agents, 'list')
    .description("list this directory's agents")
    .action((options: Options) => list({}, true, options));
  directoryCommand(agents, 'search')
    .description('list the agents that match, from the parent directory if none here does')
    .argument('[conditions...]', 'all must hold')
    .option('--capability <kqml>', 'a message that it has advertised')
    .addOption(new Option('--online', 'only those that are online').conflicts('offline'))
    .option('--offline', 'only those that are not')
    .addHelpText('after', CONDITIONS_HELP)
    .action((conditions: string[], options: Options) =>
      list(queryOf(conditions, options), false, options),
    );
  directoryCommand(agents, 'show')
    .description("print an agent's description")
    .argument('<name>')
    .action((name: string, options: Options) =>
      withDirectory(options, async (directory) => {
        const shown = summary((await directory.getDescription({ name })).description!);
        await printLines(options.json ? [JSON.stringify(shown)] : linesOf(shown));
      }),
    );
  for (const [verb, help] of Object.entries(COMMANDS))
    directoryCommand(agents, verb)
      .description(help)
      .argument('<name>')
      .action((name: string, options: Options) =>
        withDirectory(options, async (directory) => {
          const command = `LIFECYCLE_COMMAND_${verb.toUpperCase()}` as LifecycleCommand;
          const { runs, outcome } = await directory.controlAgent({ name, command });
          await printResult(options.json, { name, runs, outcome }, `${name}: ${outcome}`);
        }),
      );
}

function directoryCommand(parent: Command, name: string): Command {
  return clientCommand(parent, name).addOption(
    new Option('--directory <host:port>', 'the directory (default: where the platform says)').env(
      'ENTENTE_DIRECTORY',
    ),
  );
}

function withDirectory(
  options: Options,
  use: (directory: Directory, transport: Transport) => Promise<void>,
): Promise<void> {
  return withAccess(options, async (access) => {
    await (options.as === undefined ? access.check() : access.register());
    await use(access.directory, access.transport);
  });
}

function queryOf(conditions: string[], { capability = '', online, offline }: Options): Query {
  if (capability) parseArgument('capability', () => parseMessage(capability));
  return { conditions: conditions.map(conditionOf), capability, online: offline ? false : online };
}

function conditionOf(text: string): Condition {
  const [, field, operator, value] = /^(.*?)(?:(\^?=)(.*))?$/s.exec(text)!;
  if (!field) throw new UsageError(`the condition "${text}" names no field`);
  if (!operator) return { field, present: true };
  return operator === '=' ? { field, equals: value } : { field, prefix: value };
}

function list(query: Partial<Query>, localOnly: boolean, options: Options): Promise<void> {
  return withDirectory(options, async (directory, transport) => {
    for (const { field, equals } of query.conditions ?? [])
      if (field === 'name' && equals) await checkIsNoPattern(transport, equals);
    async function* rows<Row>(toRow: (description: Description) => Row): AsyncGenerator<Row[]> {
      const request = { query: query as Query, localOnly, pageSize: 1000 };
      for await (const page of pages((pageToken) =>
        directory.searchDescriptions({ ...request, pageToken }),
      ))
        yield page.descriptions.map(toRow);
    }
    if (options.json) return printJsonArray(rows(summary));
    return printTable(
      ['NAME', 'TYPE', 'STATUS', 'PRESENCE', 'PROTOCOL', 'VERIFIED', 'FROM'],
      rows((one) => [
        one.name,
        one.type || '-',
        statusOf(one),
        one.online ? 'online' : 'offline',
        one.dialect || 'grpc',
        one.verified ? 'yes' : 'no',
        one.via.at(-1) ?? 'here',
      ]),
    );
  });
}

function statusOf({ status }: Description): string {
  return status.replace('AGENT_STATUS_', '').toLowerCase();
}

function summary(description: Description): Record<string, unknown> {
  const { name, updatedAtMs, ...rest } = description;
  const updatedAt = new Date(updatedAtMs).toISOString();
  return { name, ...rest, status: statusOf(description), updatedAt };
}

function linesOf({ attributes, locators, ...fields }: Record<string, unknown>): string[] {
  const pairs = Object.entries({
    ...fields,
    locators: (locators as Description['locators']).map((one) => `${one.inbox} (${one.protocol})`),
    attributes: Object.entries(attributes as object).map(([name, value]) => `${name}=${value}`),
  });
  return pairs.flatMap(([field, value]) =>
    [value]
      .flat()
      .filter((one) => one !== '')
      .map((one, at) => `${(at === 0 ? field : '').padEnd(16)}${String(one)}`),
  );
}
