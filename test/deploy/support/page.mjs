// Follows a page of the manual as its reader would: in one shell, in a folder that has the package.
//
// - A `sh` block holds commands. The `# ` lines under one are what it prints, in that order, with
//   `…` for any text. Commands that need the reader's own system go in a `shell` block instead.
// - A block whose first line is a comment with a file's name is saved as that file.
// - Any other `js` block that connects an agent is run until that agent is online.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder } from '@entente/store/testing';
import { expect, onTestFinished } from 'vitest';
import { freePort } from '../../support/free-port.js';
import { ROOT } from '../../support/programs.js';
import { childVariables } from '../../support/replica.js';

const DEFAULT_PORTS = { GRPC: 50051, HTTP: 8080, KQML: 6200, CASA: 9000 };
/** The suites themselves, and what the other tests in this folder do. */
const RUN_ELSEWHERE = /^(npm (test|ci|install|pack|run test:\w+)|helm|docker)\b/;
/** A reader who looks too soon looks again. */
const ONLY_LOOKS = /entente [a-z-]+ (list|show|search|record)\b/;
const WAIT = { timeout: 25_000, interval: 20 };

export async function followPage(path) {
  const { folder, env, withPorts } = await makeProject();
  const shell = openShell(folder, env);
  const steps = stepsOf(withPorts(readFileSync(join(ROOT, path), 'utf8')));
  expect(steps.filter(({ printed }) => printed)).not.toEqual([]);

  async function untilOnline(source) {
    const [, name] = /connect\(\{\s*name: '(.*?)'/.exec(source) ?? [];
    await shell.run(`entente agents search name=${name} --online`, new RegExp(`^${name} `, 'm'));
  }

  for (const { file, text, command, printed } of steps) {
    if (file?.startsWith('examples/')) expect(withPorts(readExample(file))).toContain(text);
    else if (file) writeFileSync(join(folder, file), text);
    else if (text) {
      writeFileSync(join(folder, 'program.mjs'), text);
      await shell.run('node program.mjs &');
      await untilOnline(text);
      await shell.run('kill -9 $!');
    } else {
      // The README gives the platform a terminal of its own.
      await shell.run(command === 'npm start' ? 'npm start &' : command, printed);
      const [, program] = /^node (\S+) &$/.exec(command) ?? [];
      if (program && !printed) await untilOnline(readFileSync(join(folder, program), 'utf8'));
    }
  }
}

const readExample = (file) => readFileSync(join(ROOT, file), 'utf8');

function stepsOf(page) {
  return [...page.matchAll(/^```(\w*)\n([^]*?)^```/gm)].flatMap(([, language, text]) => {
    if (language === 'sh') return commandsOf(text);
    const [, file, rest] = /^(?:\/\/|#) ([\w/-]+\.\w+)\n([^]*)/.exec(text) ?? [];
    if (file) return { file, text: rest };
    return language === 'js' && text.includes('await connect(') ? { text } : [];
  });
}

function commandsOf(block) {
  return [...block.replaceAll('\\\n', ' ').matchAll(/^([^#\n].*)\n((?:# .*\n)*)/gm)]
    .map(([, line, lines]) => ({ command: line.replace(/\s+# .*/, ''), printed: patternOf(lines) }))
    .filter(({ command }) => !RUN_ELSEWHERE.test(command));
}

function patternOf(lines) {
  if (lines === '') return undefined;
  const literal = lines.replace(/^# +/gm, '').replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  return new RegExp(literal.trim().replace(/ +/g, ' +').replace(/…|\n/g, '[^]*?'));
}

/** The suite has seen to the build, which must not change under the other tests. */
async function makeProject() {
  const { location, remove } = await scratchFolder();
  onTestFinished(remove);
  const { folder } = location;
  const bin = join(folder, 'node_modules/.bin');
  mkdirSync(bin, { recursive: true });
  symlinkSync(ROOT, join(folder, 'node_modules/entente'));
  for (const name of ['node_modules/zod', 'examples', 'dist'])
    if (existsSync(join(ROOT, name))) symlinkSync(join(ROOT, name), join(folder, name));
  const { scripts } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const script = (name) => scripts[name].replace('node scripts/ensure-built.mjs && ', '');
  const programs = {
    entente: 'exec node dist/entente.js "$@"',
    npx: 'exec "$@"',
    npm: `case "$*" in start) exec ${script('start')};; 'run demo') exec ${script('demo')};; esac; exit 1`,
  };
  for (const [name, text] of Object.entries(programs))
    writeFileSync(join(bin, name), `#!/bin/sh\n${text}\n`, { mode: 0o755 });

  const env = childVariables({ PATH: `${bin}:${process.env.PATH}`, HOME: folder });
  const ports = new Map();
  for (const [name, port] of Object.entries(DEFAULT_PORTS))
    ports.set(`${port}`, (env[`ENTENTE_${name}_PORT`] = `${await freePort()}`));
  env.ENTENTE_SERVER = `127.0.0.1:${env.ENTENTE_GRPC_PORT}`;
  env.TRIPS_SOCKET = `127.0.0.1:${env.ENTENTE_KQML_PORT}`;
  const withPorts = (text) => text.replace(/\b\d{4,5}\b/g, (port) => ports.get(port) ?? port);
  return { folder, env, withPorts };
}

/** With job control, as in a terminal, so that `kill %node` works. */
function openShell(cwd, env) {
  const child = spawn('bash', { cwd, env, stdio: ['pipe', 'pipe', 'ignore'] });
  let output = '';
  let count = 0;
  child.stdout.setEncoding('utf8').on('data', (text) => (output += text));
  child.stdin.write('set -m; exec 2>&1\n');
  onTestFinished(async () => {
    child.stdin.end('for job in $(jobs -p); do kill -9 -- -$job; done; wait\n');
    await once(child, 'exit');
  });

  /** Gives the command's status. */
  async function enter(command) {
    const marker = new RegExp(`<${++count}:(\\d+)>`);
    // A person takes longer to type the next command than a killed process takes to go.
    const [, killed] = /^kill (?:-9 )?(.*)/.exec(command) ?? [];
    const ids = killed?.startsWith('%') ? `$(jobs -p ${killed})` : killed;
    const line = killed ? `ids=${ids}; ${command} && { wait $ids; :; }` : command;
    child.stdin.write(`{ ${line}\n} < /dev/null; echo "<${count}:$?>"\n`);
    await expect.poll(() => output, { ...WAIT, message: command }).toMatch(marker);
    return Number(marker.exec(output)[1]);
  }

  async function run(command, printed = /(?:)/) {
    const from = output.length;
    const status = await enter(command);
    const isRefusalShown = /^(entente:|denied)/.test(printed.source);
    expect(status !== 0, `${command}\n${output.slice(from)}`).toBe(isRefusalShown);
    const look = async () => {
      if (ONLY_LOOKS.test(command) && !printed.test(output.slice(from))) await enter(command);
      return output.slice(from);
    };
    await expect.poll(look, { ...WAIT, message: command }).toMatch(printed);
  }

  return { run };
}
