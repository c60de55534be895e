import { Command, CommanderError } from 'commander';
import { harmless } from './escaping.js';

type Load = () => Promise<{ addCommand(parent: Command): void | Promise<void> }>;

const backups: Load = () => import('./commands/backup.js');
const exposures: Load = () => import('./commands/exposures.js');
const links: Load = () => import('./commands/links.js');
/** In the order that help lists them. */
const COMMANDS = new Map<string, Load>([
  ['up', () => import('./commands/up.js')],
  ['serve', () => import('./commands/serve.js')],
  ['launch', () => import('./commands/launch.js')],
  ['send', () => import('./commands/send.js')],
  ['ask', () => import('./commands/ask.js')],
  ['listen', () => import('./commands/listen.js')],
  ['sniff', () => import('./commands/sniff.js')],
  ['mcp', () => import('./commands/mcp.js')],
  ['console', () => import('./commands/console.js')],
  ['agents', () => import('./commands/agents.js')],
  ['tasks', () => import('./commands/tasks/index.js')],
  ['commitments', () => import('./commands/commitments.js')],
  ['schedules', () => import('./commands/schedules.js')],
  ['inboxes', () => import('./commands/inboxes.js')],
  ['dead-letters', () => import('./commands/dead-letters.js')],
  ['proxy', () => import('./commands/proxy/index.js')],
  ['expose', exposures],
  ['unexpose', exposures],
  ['exposures', exposures],
  ['link', links],
  ['unlink', links],
  ['links', links],
  ['names', () => import('./commands/names/index.js')],
  ['keys', () => import('./commands/keys.js')],
  ['spaces', () => import('./commands/spaces.js')],
  ['login', () => import('./commands/login.js')],
  ['backup', backups],
  ['restore', backups],
  ['state', () => import('./commands/state.js')],
  ['file', () => import('./commands/file.js')],
  ['kqml', () => import('./commands/kqml.js')],
  ['chart-secrets', () => import('./commands/chart-secrets.js')],
]);

/** From package.json, by scripts/bundle.mjs. */
declare const MANIFEST: { description: string; version: string };

const program = new Command('entente')
  .description(MANIFEST.description)
  .version(MANIFEST.version)
  .exitOverride();

// Whoever reads our output has had enough, as `head` does.
process.stdout.on('error', (error: NodeJS.ErrnoException) =>
  error.code === 'EPIPE' ? process.exit(0) : fail(error),
);

run().catch(fail);

/** A command loads only its own code. Help needs all of them. */
async function run(): Promise<void> {
  const named = COMMANDS.get(process.argv[2] ?? '');
  for (const load of new Set(named ? [named] : COMMANDS.values()))
    await (await load()).addCommand(program);
  if (!named) (await import('./commands/list-commands.js')).addCommand(program);
  await program.parseAsync();
}

function fail(error: unknown): void {
  if (error instanceof CommanderError) {
    // Commander has said why.
    process.exitCode = error.exitCode === 0 ? 0 : 2;
    return;
  }
  const { name, message } = error instanceof Error ? error : new Error(String(error));
  console.error(`entente: ${harmless(message)}`);
  process.exitCode = name === 'UsageError' ? 2 : 1;
  // Whatever a failed start has left running must not keep the process alive.
  setTimeout(() => process.exit(), 200).unref();
}
