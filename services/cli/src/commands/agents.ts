import {
  checkIsNoPattern,
  enumConstant,
  enumWord,
  pages,
  type Condition,
  type Description,
  type LifecycleCommand,
  type Query,
} from '@entente/contracts';
import { parseMessage } from '@entente/kqml';
import { UsageError } from '@entente/runtime';
import { Option, type Command } from 'commander';
import {
  clientCommand,
  parseArgument,
  withMailbox,
  type ClientOptions,
} from '../client/options.js';
import { printLines, printList, printResult } from '../client/output.js';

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
name, display_name, type, vendor, version, summary, autonomy, dialect, status, movable, verified,
skill or attributes.NAME.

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
      withMailbox(options, async ({ directory }) => {
        const shown = summary((await directory.getDescription({ name })).description!);
        await printLines(options.json ? [JSON.stringify(shown)] : linesOf(shown));
      }),
    );
  for (const [verb, help] of Object.entries(COMMANDS))
    directoryCommand(agents, verb)
      .description(help)
      .argument('<name>')
      .action((name: string, options: Options) =>
        withMailbox(options, async ({ directory }) => {
          const command = enumConstant<LifecycleCommand>(verb, 'LIFECYCLE_COMMAND_');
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
  return withMailbox(options, async ({ directory, transport }) => {
    for (const { field, equals } of query.conditions ?? [])
      if (field === 'name' && equals) await checkIsNoPattern(transport, equals);
    const request = { query: query as Query, localOnly, pageSize: 1000 };
    const listed = pages((pageToken) => directory.searchDescriptions({ ...request, pageToken }));
    return printList(options.json, listed, (page) => page.descriptions, summary, {
      NAME: ({ name }) => name,
      TYPE: ({ type }) => type,
      STATUS: ({ status }) => enumWord(status, 'AGENT_STATUS_'),
      PRESENCE: ({ online }) => (online ? 'online' : 'offline'),
      PROTOCOL: ({ dialect }) => dialect || 'grpc',
      VERIFIED: ({ verified }) => (verified ? 'yes' : 'no'),
      FROM: ({ via }) => via.at(-1) ?? 'here',
    });
  });
}

function summary(description: Description): Record<string, unknown> {
  const { name, updatedAtMs, ...rest } = description;
  const updatedAt = new Date(updatedAtMs).toISOString();
  const skills = rest.skills.map(({ inputSchema, outputSchema, ...skill }) => ({
    ...skill,
    inputSchema: JSON.parse(inputSchema || 'null') as unknown,
    outputSchema: JSON.parse(outputSchema || 'null') as unknown,
  }));
  return { name, ...rest, skills, status: enumWord(rest.status, 'AGENT_STATUS_'), updatedAt };
}

function linesOf({ attributes, locators, skills, ...fields }: Record<string, unknown>): string[] {
  const pairs = Object.entries({
    ...fields,
    locators: (locators as Description['locators']).map((one) => `${one.inbox} (${one.protocol})`),
    skills: (skills as Description['skills']).map((one) => `${one.name}: ${one.description}`),
    attributes: Object.entries(attributes as object).map(([name, value]) => `${name}=${value}`),
  });
  return pairs.flatMap(([field, value]) =>
    [value]
      .flat()
      .filter((one) => one !== '')
      .map((one, at) => `${(at === 0 ? field : '').padEnd(16)}${String(one)}`),
  );
}
