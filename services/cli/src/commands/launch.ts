import { join } from 'node:path';
import { oneOf, readSettings, text, toggle, type SettingType } from '@entente/runtime';
import type { Command } from 'commander';
import { printLines } from '../client/output.js';
import { chunksOf, nameOf, STANDARD_INPUT } from '../kqml-input.js';
import { shellWord } from '../escaping.js';
import { launch } from '../launch/launch.js';
import { readScript, type Step } from '../launch/script.js';
import { addSettingOptions } from '../setting-options.js';

const DEFAULT_PORT = 6200;

/** As TRIPS has it: HOST:PORT, or either alone. */
const socket: SettingType<{ host: string; port: number }> = {
  placeholder: 'host:port',
  parse(value) {
    const [, host, port] =
      /^(?:(?!\d+$)([\w.-]+|\[[\da-f:.]+\]))?(?:(?:^|:)(\d+))?$/i.exec(value) ?? [];
    const number = Number(port ?? DEFAULT_PORT);
    if (!(host ?? port) || number < 1 || number > 65_535) throw new Error('expected HOST:PORT');
    return { host: host?.replace(/[[\]]/g, '') ?? '127.0.0.1', port: number };
  },
};

const SETTINGS = {
  connect: {
    type: socket,
    default: `127.0.0.1:${DEFAULT_PORT}`,
    help: "the platform's TRIPS port, if not the one in TRIPS_SOCKET",
  },
  java: {
    type: text('program'),
    default: '',
    help: 'what runs a :class module, if not the java in JAVA_HOME or on the PATH',
  },
  kqmlCharset: {
    type: oneOf('utf8', 'latin1'),
    default: 'utf8',
    help: 'encoding of the script, and on the TRIPS port',
  },
  dryRun: { type: toggle, default: 'false', help: 'only print what would be started and sent' },
};

export function addCommand(program: Command): void {
  const command = program
    .command('launch')
    .description("start a TRIPS script's modules on this machine, and send its other messages")
    .argument(
      '[script]',
      'KQML as the Facilitator reads it; without one, or with -, standard input',
    )
    .action(run);
  addSettingOptions(command, 'Options:', SETTINGS);
}

async function run(file: string = STANDARD_INPUT, flags: Record<string, string>): Promise<void> {
  const { TRIPS_SOCKET, JAVA_HOME } = process.env;
  const settings = readSettings(SETTINGS, flags, { ENTENTE_CONNECT: TRIPS_SOCKET, ...process.env });
  const java = settings.java || (JAVA_HOME ? join(JAVA_HOME, 'bin', 'java') : 'java');
  const charset = settings.kqmlCharset;
  const steps = readScript(chunksOf(file), { file: nameOf(file), charset, java });
  if (settings.dryRun) return printLines((await readAll(steps)).map(describe));
  // A file is checked whole before anything starts. Standard input may be someone typing.
  const script = file === STANDARD_INPUT ? steps : await readAll(steps);
  process.exitCode = await launch(script, { ...settings.connect, charset });
  if (file === STANDARD_INPUT) process.stdin.destroy();
}

async function readAll(steps: AsyncIterable<Step>): Promise<Step[]> {
  const all: Step[] = [];
  for await (const step of steps) all.push(step);
  return all;
}

function describe(step: Step): string {
  if (step.kind === 'send') return `send ${step.message.toString()}`;
  if (step.kind === 'stop') return `stop ${step.name}`;
  if (step.kind === 'exit') return `exit ${step.status}`;
  const { name, env, program, args } = step.module;
  const variables = env ? ['env', '-i', ...Object.entries(env).map((pair) => pair.join('='))] : [];
  return `start ${name}: ${[...variables, program, ...args].map(shellWord).join(' ')}`;
}
