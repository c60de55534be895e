// From the start of an install to the greeter's answer, with an empty npm cache and no compiler.
import { execFile, execFileSync, spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, mkdirSync, mkdtempSync, readFileSync } from 'node:fs';
import { rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';
import { makeRepository, packEntente, userVariables } from '../support/installing.js';
import { ROOT } from '../support/programs.js';
import type { BenchOptions } from './platform.js';
import { alternating, report } from './report.js';

const GREETER = 'examples/greeter.mjs';
const QUESTION = '(request :receiver greeter :content "Ada")';
/** With node and npm, all that is on the PATH. git's own scripts need the last few. */
const PROGRAMS = ['sh', 'git', 'basename', 'sed', 'uname'];

interface Place {
  cwd: string;
  env: NodeJS.ProcessEnv;
}

/** Puts Entente and the greeter in an empty folder, and gives the command that starts a platform. */
type Source = (place: Place) => Promise<string[]>;

const run = ([program, ...args]: string[], place: Place): Promise<{ stdout: string }> =>
  promisify(execFile)(program!, args, place);
const locate = (program: string): string =>
  execFileSync('which', [program], { encoding: 'utf8' }).trim();

export async function install(options: BenchOptions): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), 'entente-install-'));
  try {
    const repository = await makeRepository(folder);
    const sources: Record<string, Source> = {
      async clone(place) {
        await run(['git', 'clone', repository, '.'], place);
        return ['npm', 'start', '--ignore-scripts'];
      },
      tarball: asDependency('--ignore-scripts', await packEntente(folder)),
      git: asDependency('--allow-git=all', `git+${repository}`),
    };
    const names = options.source ?? Object.keys(sources);
    const unknown = names.find((name) => !(name in sources));
    if (unknown) throw new Error(`--source takes clone, tarball or git, not ${unknown}`);
    for (const node of options.node ?? [process.execPath])
      for (const npm of options.npm ?? [locate('npm')]) {
        const place = { cwd: folder, env: { ...userVariables(), PATH: pathOf(folder, node, npm) } };
        const versionOf = async (program: string): Promise<string> =>
          `${program} ${(await run([program, '--version'], place)).stdout.trim()}`;
        const pair = `${await versionOf('node')}, ${await versionOf('npm')}`;
        for (const name of names) {
          const measure = (): Promise<number> => secondsToAnswer(sources[name]!, place);
          report(`${pair}: ${name}`, 's', (await alternating(options.runs, measure)).flat());
        }
      }
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

function asDependency(...args: string[]): Source {
  return async (place) => {
    writeFileSync(join(place.cwd, 'package.json'), '{}');
    mkdirSync(join(place.cwd, 'examples'));
    copyFileSync(join(ROOT, GREETER), join(place.cwd, GREETER));
    await run(['npm', 'install', ...args], place);
    return ['npx', '--no', 'entente', 'up'];
  };
}

function pathOf(folder: string, node: string, npm: string): string {
  const bin = mkdtempSync(join(folder, 'bin-'));
  for (const program of PROGRAMS) symlinkSync(locate(program), join(bin, program));
  symlinkSync(resolve(node), join(bin, 'node'));
  symlinkSync(resolve(npm), join(bin, 'npm'));
  symlinkSync(resolve(npm).replace(/npm(?=(-cli\.js)?$)/, 'npx'), join(bin, 'npx'));
  return bin;
}

async function secondsToAnswer(source: Source, shell: Place): Promise<number> {
  const home = mkdtempSync(join(shell.cwd, 'run-'));
  const env: NodeJS.ProcessEnv = { ...shell.env, npm_config_cache: join(home, 'cache') };
  for (const port of ['GRPC', 'HTTP', 'KQML', 'CASA']) env[`ENTENTE_${port}_PORT`] = '0';
  const place = { cwd: join(home, 'project'), env };
  mkdirSync(place.cwd);
  const running: ChildProcess[] = [];
  const start = ([program, ...args]: string[]): ChildProcess => {
    running.push(spawn(program!, args, place));
    return running.at(-1)!;
  };
  try {
    const startMs = performance.now();
    env.ENTENTE_SERVER = await addressOf(start(await source(place)));
    start(['node', GREETER]);
    while (
      !(await run(['npx', '--no', 'entente', 'agents', 'list'], place)).stdout.includes('greeter')
    )
      if (running.at(-1)!.exitCode !== null) throw new Error('the greeter did not start');
    const { stdout } = await run(['npx', '--no', 'entente', 'ask', QUESTION], place);
    if (!stdout.includes('Hello, Ada!')) throw new Error(`the greeter answered ${stdout}`);
    return (performance.now() - startMs) / 1000;
  } finally {
    for (const child of running.filter(({ exitCode }) => exitCode === null)) {
      for (const pid of familyOf(child.pid!)) process.kill(pid, 'SIGKILL');
      await once(child, 'exit');
    }
    rmSync(home, { recursive: true, force: true });
  }
}

/** npm runs a command through a shell, which passes no signal on. */
function familyOf(pid: number): number[] {
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? [];
  return [pid, ...children.flatMap((child) => familyOf(Number(child)))];
}

async function addressOf(platform: ChildProcess): Promise<string> {
  let log = '';
  platform.stderr!.setEncoding('utf8').on('data', (text: string) => (log += text));
  for await (const line of createInterface(platform.stdout!)) {
    const port = /gRPC (\d+)/.exec(line)?.[1];
    if (port) return `127.0.0.1:${port}`;
  }
  throw new Error(`the platform did not start: ${log}`);
}
