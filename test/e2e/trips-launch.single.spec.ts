import { chmod, mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { scratchFolder } from '@entente/store/testing';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { sharePlatform } from '../support/dialect-platform.js';
import { findAgent, GrpcMailbox } from '../support/over-grpc.js';
import { entente } from '../support/programs.js';
import { TripsClient } from '../support/trips-client.js';

let platform, scratch;
sharePlatform({}, (started) => (platform = started));
beforeAll(async () => (scratch = await scratchFolder()));
afterAll(() => scratch.remove());

const request = (content) => `(request :receiver facilitator :content ${content})\n`;
const start = (fields) => request(`(start-module ${fields})`);
const inScratch = (name) => join(scratch.location.folder, name);
const read = (name) => readFile(inScratch(name), 'utf8').catch(() => '');

async function file(name, text) {
  await writeFile(inScratch(name), text);
  await chmod(inScratch(name), 0o755);
  return inScratch(name);
}

const launch = (...args) =>
  entente(['launch', ...args], { TRIPS_SOCKET: `127.0.0.1:${platform.kqmlPort()}` });

/** A process that has ended may linger as a zombie until its new parent collects it. */
const isRunning = async (pid) =>
  /\) [^Z]/.test(await readFile(`/proc/${pid}/stat`, 'utf8').catch(() => ''));

it('starts modules of both forms, sends the other messages in order, and stops all when interrupted', async () => {
  const watcher = await GrpcMailbox.open(platform, 'watcher');
  const piped = await file(
    'piped',
    `read -r line; echo "(tell :receiver watcher :content (got $1 $MODE \${HOME:-homeless} $line))"; exec cat >/dev/null`,
  );
  const java = await file(
    'java',
    `#!/bin/sh\nsleep 600 &\nprintf '%s\\n' $$ $! "$TRIPS_SOCKET" "$@" >${inScratch('java.out')}\nwait`,
  );
  const { child, ended } = launch('--java', java);

  child.stdin.write('(register :name init) ; the script has a name too\n');
  child.stdin.write(
    start(`:name piped :group crew :exec sh :argv ("${piped}" -v) :envp ("MODE=a=b")`),
  );
  child.stdin.write('(tell :receiver crew :content "grüß Å")\n(tell :receiver nobody)\n');
  child.stdin.end(
    start(
      ':name keys :class TRIPS.Keys :urlclasspath ("a.jar" "file:///b%20c.jar") :argv (-title "a $b")',
    ),
  );

  expect(await watcher.next()).toMatchObject({
    envelope: {
      sender: 'PIPED',
      content: {
        kqml: '(got -v a=b homeless (tell :receiver crew :content "grüß Å" :sender INIT))',
      },
    },
  });
  await expect.poll(() => read('java.out')).toContain('a $b\n');
  const [shell, sleeper, ...rest] = (await read('java.out')).trim().split('\n');
  expect(rest).toEqual([
    `127.0.0.1:${platform.kqmlPort()}`,
    '-cp',
    'a.jar:/b c.jar',
    'TRIPS.Keys',
    '-title',
    'a $b',
  ]);
  expect(await isRunning(sleeper)).toBe(true);

  child.kill('SIGINT');

  expect(await ended).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/^\(error .*unknown receiver: nobody"\)\n$/),
  });
  await expect.poll(() => Promise.all([shell, sleeper].map(isRunning))).toEqual([false, false]);
  expect(await findAgent(platform, 'piped')).toBeUndefined();
});

it("ends with the script's exit, with its last module, or at one that cannot start", async () => {
  const idle = (name) => start(`:name ${name} :exec cat`);
  const run = async (name, script) => launch(await file(name, script)).ended;

  expect(await run('exit', idle('a') + request('(exit 3)') + idle('never'))).toMatchObject({
    status: 3,
    stderr: 'entente: started a\n',
  });
  expect(
    await run(
      'last',
      idle('b') + request('(stop-module :name B)') + start(':name c :exec false :connect nil'),
    ),
  ).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('c ended with status 1'),
  });
  expect(await run('missing', idle('d') + start(':name e :exec /no/such'))).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('cannot start e (/no/such): no such file'),
  });
  expect((await platform.transport.listAgents({ names: ['a', 'b', 'd'] })).agents).toEqual([]);
});

it.each([
  [request('(exit)'), 0],
  ['(REQUEST :RECEIVER FACILITATOR :CONTENT (EXIT 4))', 4],
  ['(broadcast :content (request :content (exit 0)))', 0],
])('ends when a driver sends %s, and the platform stays', async (exit, status) => {
  const { ended } = launch(await file('driven', start(':name driven :exec sleep :argv (600)')));
  await expect.poll(async () => (await findAgent(platform, 'driven'))?.connected).toBe(true);
  const driver = await TripsClient.connect(platform.kqmlPort());

  driver.send(exit);

  expect(await ended).toMatchObject({ status, stdout: '' });
  expect(await driver.unread()).toEqual([]);
  expect(await findAgent(platform, 'driven')).toBeUndefined();
});

it('ends when one of its own modules asks the facilitator to exit', async () => {
  const module = await file('quitter', `echo '${request('(exit 5)')}'; exec cat`);

  const { ended } = launch(await file('quits', start(`:name q :exec sh :argv ("${module}")`)));

  expect(await ended).toMatchObject({ status: 5 });
});

it('stops what an ended module left behind, and gives it time to tidy up', async () => {
  // The tidying takes a while, so that a kill that came at once would cut it short.
  const daemon = await file(
    'daemon',
    `trap 'sleep 0.2; echo tidied >${inScratch('daemon.out')}; exit' TERM
    exec >/dev/null 2>&1; echo up >${inScratch('daemon.out')}; for _ in $(seq 60); do sleep 1; done`,
  );
  const wrapper = await file('wrapper', `sh ${daemon} &`);
  await mkdir(inScratch('sh'));
  const { child, ended } = entente(['launch'], {
    TRIPS_SOCKET: `127.0.0.1:${platform.kqmlPort()}`,
    PATH: `${scratch.location.folder}:${process.env.PATH}`,
  });
  let notes = '';
  child.stderr.on('data', (text) => (notes += text));

  child.stdin.write(start(`:name wrapper :exec sh :argv ("${wrapper}") :connect nil`));
  await expect.poll(() => notes).toContain('wrapper ended with status 0');
  await expect.poll(() => read('daemon.out')).toBe('up\n');
  child.kill('SIGQUIT');

  expect(await ended).toMatchObject({ status: 0 });
  expect(await read('daemon.out')).toBe('tidied\n');
});

it('starts nothing from a file that has a fault', async () => {
  const script = await file('bad', `${start(':name f :exec cat')}(tell :content "open`);

  const { status, stderr } = await launch(script).ended;

  expect([status, stderr]).toEqual([
    1,
    expect.stringMatching(/^entente: .*bad: .*line 2[^\n]*\n$/),
  ]);
});
