import { createInterface } from 'node:readline/promises';
import {
  messageOf,
  QUOTA_NAMES,
  type GetUsageResponse,
  type Quotas,
  type Space,
} from '@entente/contracts';
import { flagName, size, UsageError, wholeNumber, within } from '@entente/runtime';
import type { Command } from 'commander';
import { parsedAs, platformCommand, withAccess, type ClientOptions } from '../client/options.js';
import { note, printLines, printResult, printTable } from '../client/output.js';

type Options = ClientOptions & Partial<Quotas> & { database?: string; yes?: boolean };

const QUOTA_KEYS = Object.keys(QUOTA_NAMES) as (keyof Quotas)[];

/** What each service stores. */
const PARTS: Record<string, string> = {
  directory: 'saved state',
  tasks: 'unfinished tasks',
  console: "the console's history",
};

export function addCommand(program: Command): void {
  const spaces = program
    .command('spaces')
    .description('give each team a space, which no other can see');
  withQuotaFlags(spaceCommand(spaces, 'create', create))
    .description('make a space')
    .option('--database <name>', "keep it on this one of the platform's --space-databases");
  platformCommand(spaces, 'list').description('list the spaces').action(list);
  spaceCommand(spaces, 'show', show).description(
    'show a space, with its quotas and its use of them',
  );
  withQuotaFlags(spaceCommand(spaces, 'update', update)).description("change a space's quotas");
  spaceCommand(spaces, 'delete', remove)
    .description('delete a space and all that is in it, for good')
    .option('--yes', 'do not ask first');
}

function spaceCommand(
  parent: Command,
  name: string,
  run: (name: string, options: Options) => Promise<void>,
): Command {
  return platformCommand(parent, name).argument('<name>', "the space's name").action(run);
}

function withQuotaFlags(command: Command): Command {
  for (const [key, what] of Object.entries(QUOTA_NAMES)) {
    const type = key === 'storedBytes' ? within(size, '1KiB') : wholeNumber(1);
    command.option(
      `${flagName(key)} <${type.placeholder}>`,
      `its quota of ${what}`,
      parsedAs(type),
    );
  }
  return command;
}

function quotasOf(options: Options): Quotas {
  const { storedBytes = 0, messagesPerSecond = 0, agents = 0, connections = 0 } = options;
  return { storedBytes, messagesPerSecond, agents, connections };
}

/** These commands are about spaces, and are not in one, whatever ENTENTE_SPACE says. */
const outsideSpaces: typeof withAccess = (options, use) =>
  withAccess({ ...options, space: '' }, use);

function create(name: string, options: Options): Promise<void> {
  return outsideSpaces(options, async ({ spaces }) => {
    const { database = '' } = options;
    const { space } = await spaces.createSpace({ name, database, quotas: quotasOf(options) });
    await printResult(options.json, spaceJson(space!), `made the space ${name}`);
  });
}

function list(options: Options): Promise<void> {
  return outsideSpaces(options, async (access) => {
    const { spaces } = await access.spaces.listSpaces({});
    if (options.json) return printLines([JSON.stringify(spaces.map(spaceJson))]);
    const rows = spaces.map((space) => [space.name, stateOf(space), space.database || '-']);
    await printTable(['NAME', 'STATE', 'DATABASE'], [rows]);
  });
}

function show(name: string, options: Options): Promise<void> {
  return outsideSpaces(options, async ({ spaces }) => {
    const space = (await spaces.getSpace({ name })).space!;
    const { used, storedBytes } = await usageOf(name, options);
    if (options.json)
      return printLines([JSON.stringify({ ...spaceJson(space), used, storedBytes })]);
    const { id, database, quotas } = space;
    await printLines([
      `${name} is ${stateOf(space)}${database && `, on the database ${database}`}`,
      quotas ? `id: ${id}` : 'It has no quotas, only the limits in the settings.',
    ]);
    const parts = Object.entries(storedBytes)
      .filter(([, bytes]) => bytes > 0)
      .map(([holder, bytes]) => [`  ${PARTS[holder] ?? holder}`, String(bytes), '-']);
    const rows = QUOTA_KEYS.flatMap((key) => [
      [QUOTA_NAMES[key], String(used?.[key] ?? '-'), String(quotas?.[key])],
      ...(key === 'storedBytes' ? parts : []),
    ]);
    if (quotas) await printTable(['QUOTA', 'USED', 'LIMIT'], [rows]);
  });
}

/** Asking wakes the space. One whose database is away can still be shown. */
async function usageOf(space: string, options: Options): Promise<GetUsageResponse> {
  let usage: GetUsageResponse = { used: null, storedBytes: {} };
  await withAccess({ ...options, space }, async ({ transport }) => {
    usage = await transport.getUsage({});
  }).catch((error: unknown) => note(`its use is not known: ${messageOf(error)}`));
  return usage;
}

function update(name: string, options: Options): Promise<void> {
  if (QUOTA_KEYS.every((key) => options[key] === undefined))
    throw new UsageError('say which quota to change, such as --agents 500');
  return outsideSpaces(options, async ({ spaces }) => {
    const { space } = await spaces.updateSpace({ name, quotas: quotasOf(options) });
    await printResult(options.json, spaceJson(space!), `changed the quotas of ${name}`);
  });
}

function remove(name: string, options: Options): Promise<void> {
  return outsideSpaces(options, async ({ spaces }) => {
    await spaces.getSpace({ name });
    if (!options.yes) await confirm(name);
    const { isReclaimed } = await spaces.deleteSpace({ name });
    await printResult(options.json, { name, isReclaimed }, `deleted the space ${name}`);
    if (!isReclaimed)
      note('a service or a database is away, and its part will be removed when it is back');
  });
}

async function confirm(name: string): Promise<void> {
  process.stderr.write(`This deletes all that is in ${name}, for good. Type its name to go on: `);
  let answer = '';
  for await (answer of createInterface({ input: process.stdin })) break;
  process.stdin.destroy();
  if (answer.trim() !== name)
    throw new UsageError(`nothing was deleted; type the space's name, or give --yes`);
}

function stateOf({ isAwake }: Space): string {
  return isAwake ? 'awake' : 'asleep';
}

function spaceJson(space: Space): object {
  const { name, id, database, quotas, createdAtMs } = space;
  return {
    name,
    id: id || null,
    state: stateOf(space),
    database: database || null,
    quotas,
    createdAt: createdAtMs ? new Date(createdAtMs).toISOString() : null,
  };
}
