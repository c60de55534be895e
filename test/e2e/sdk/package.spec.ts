import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readdir, rm, symlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect } from '@entente/agent';
import { startPlatform } from '@entente/agent/testing';
import { describe, expect, it, onTestFinished } from 'vitest';
import { node, ROOT } from '../../support/programs.js';

async function scratchFolder() {
  const folder = await mkdtemp(join(tmpdir(), 'entente-user-'));
  onTestFinished(() => rm(folder, { recursive: true, force: true }));
  return folder;
}

describe('the test kit', () => {
  it('keeps mail across a restart, and stops with its agents', async () => {
    const platform = await startPlatform();
    onTestFinished(() => platform.stop());
    const agent = await platform.connect({ name: 'kept' });
    await agent.send({ receiver: 'kept', content: 'still here' });

    await platform.restart();
    const text = await new Promise((resolve) => agent.on('tell', (m) => resolve(m.text)).start());
    await platform.stop();

    expect(text).toBe('still here');
    expect(await agent.closed).toBeUndefined();
    await expect(connect({ server: platform.server })).rejects.toThrow('no Entente platform');
  });

  it('runs in secure mode', async () => {
    const platform = await startPlatform({ secure: true });
    onTestFinished(() => platform.stop());
    const agent = await platform.connect({ name: 'echo' });
    await agent.on('request', ({ origin }) => origin).start();

    await platform.restart();

    const { content } = await (await platform.connect()).ask({ receiver: 'echo' });
    expect(content).toMatchObject({ trust: 'verified', principal: 'admin' });
    await expect(platform.connect({ joinToken: 'wrong' })).rejects.toThrow('join token');
  });

  it('says why a platform did not start', async () => {
    await expect(startPlatform({ args: ['--no-such-flag'] })).rejects.toThrow('--no-such-flag');
  });

  it.each([
    ['forgets to stop it', ''],
    ['is killed', 'process.kill(process.pid, "SIGKILL")'],
  ])('leaves no platform or data when the test %s', async (_, ending) => {
    const folder = await scratchFolder();
    const program = `import { startPlatform } from 'entente/testing';
      console.log((await startPlatform()).server); ${ending}`;

    const { stdout } = await node(['--input-type=module', '-e', program], { TMPDIR: folder }).ended;

    const isThere = () =>
      connect({ server: stdout.trim() }).then(
        (agent) => agent.close().then(() => true),
        ({ code }) => code,
      );
    await expect.poll(() => readdir(folder)).toEqual([]);
    await expect.poll(isThere).toBe('UNAVAILABLE');
  });
});

describe('with packages missing', () => {
  function runWithout(name, program) {
    const hook = `export const resolve = (name, context, next) =>
      next(name === '${name}' ? 'not-installed' : name, context);`;
    const register = `(await import('node:module')).register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hook)}`)});`;
    return node(['--input-type=module', '-e', register + program]).ended;
  }

  it('needs no jose in open mode, where it says what needs secure mode', async () => {
    const { stdout } = await runWithout(
      'jose',
      `await import('entente');
       const agent = await (await (await import('entente/testing')).startPlatform()).connect();
       await agent.signRequest('text').catch(({ message }) => console.log(message));
       await agent.close();`,
    );

    expect(stdout).toBe('signRequest needs a platform in secure mode\n');
  });

  it('says that Kerberos needs its package', async () => {
    const { stderr } = await runWithout(
      'kerberos',
      `await (await import('entente')).connect({ kerberosService: 'entente@localhost' });`,
    );

    expect(stderr).toContain('needs the optional "kerberos" package');
  });
});

it("gives a user's TypeScript the types of every entry", async () => {
  const folder = await scratchFolder();
  await mkdir(join(folder, 'node_modules'));
  await symlink(ROOT, join(folder, 'node_modules/entente'));
  await symlink(join(ROOT, 'node_modules/zod'), join(folder, 'node_modules/zod'));
  await writeFile(
    join(folder, 'user.mts'),
    `import { connect, kqml, StatusError } from 'entente';
     import { startPlatform } from 'entente/testing';
     import { parseMessage } from 'entente/kqml';
     import * as casa from 'entente/casa';
     const agent = await connect({ server: (await startPlatform()).server });
     agent.on<{ n: number }>('request', ({ content }, { signal }) => signal.aborted || content.n + 1);
     const wrong: number = (await agent.send({ content: kqml\`(a \${1})\` })).messageId;
     console.log(wrong, casa, parseMessage('(tell)').fieldCount, StatusError);
     import { z } from 'zod';
     const [input, output] = [z.object({ n: z.number() }), z.object({ size: z.enum(['s', 'l']) })];
     const skill = { name: 'size', description: 'Sizes', input, output };
     agent.skill(skill, ({ content }) => ({ size: content.n > 1 ? 'l' : 's' }));
     agent.job(skill, async (_, job) => ({ size: job.id ? 'l' : 's' }));
     // @ts-expect-error
     agent.skill(skill, ({ content }) => ({ size: content.n }));`,
  );
  const options = [
    '--ignoreConfig',
    '--noEmit',
    '--strict',
    '--skipLibCheck',
    '--module',
    'nodenext',
    '--types',
    'node',
  ];

  const { stdout } = await node([
    'node_modules/typescript/bin/tsc',
    ...options,
    join(folder, 'user.mts'),
  ]).ended;

  expect(existsSync(join(ROOT, 'dist/types')), 'run "npm run build" first').toBe(true);
  expect(stdout).toMatch(
    /^[^\n]*user.mts\(7,\d+\).*'string' is not assignable to type 'number'.\n$/,
  );
});
