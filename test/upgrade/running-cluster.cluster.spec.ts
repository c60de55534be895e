import { execFile } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { scratchFolder } from '@entente/store/testing';
import { expect, it, onTestFinished } from 'vitest';
import { agentWith } from '../e2e/secure/support.js';
import { Deployment } from '../support/deployment.js';
import { ROOT } from '../support/programs.js';

const RELEASE = 'a83c25bc2148955a80842e49ea30b13c9fb20473';

/** From the repository's history, with today's packages. */
async function buildRelease() {
  const { location, remove } = await scratchFolder();
  onTestFinished(remove);
  const { folder } = location;
  const run = (cwd, program, ...args) => promisify(execFile)(program, args, { cwd });
  await run(ROOT, 'git', 'archive', `--output=${join(folder, 'release.tar')}`, RELEASE);
  await run(folder, 'tar', '-xf', 'release.tar');
  symlinkSync(join(ROOT, 'node_modules'), join(folder, 'node_modules'));
  for (const script of ['generate-contracts', 'bundle'])
    await run(folder, process.execPath, `scripts/${script}.mjs`);
  return join(folder, 'dist/entente.js');
}

it(
  "replaces the release's transport replicas one at a time under traffic, and loses nothing",
  { timeout: 180_000 },
  async () => {
    const released = await buildRelease();
    const deployment = await Deployment.create({ shape: 'cluster', secure: false, replicas: 3 });
    onTestFinished(() => deployment.remove());
    const { transports, access } = deployment;
    const { command } = transports[0];
    for (const replica of transports) replica.command = command.with(1, released);
    await Promise.all(transports.map((replica) => replica.start()));
    const [sender, reader, absent] = await Promise.all(
      ['sender', 'reader', 'absent'].map((name) => agentWith({ ...access, name })),
    );
    const [sent, read, readLate] = [[], new Set(), []];
    await reader.on('tell', ({ text }) => void read.add(text)).start();
    let isOver = false;
    const sending = (async () => {
      while (!isOver) {
        const content = `${sent.length} \u0001é`;
        await Promise.all(
          ['reader', 'absent'].map((receiver) => sender.send({ receiver, content })),
        );
        sent.push(content);
      }
    })();
    const flows = () => expect.poll(() => read.size).toBeGreaterThan(sent.length + 10);
    const upgrade = async (replica) => {
      await replica.end('SIGTERM');
      replica.command = command;
      await replica.start();
      await flows();
    };
    await flows();

    await upgrade(transports[0]);
    for (const old of transports.slice(1))
      await expect.poll(async () => (await deployment.get(old, '/readyz')).status).toBe(503);
    for (const old of transports.slice(1)) await upgrade(old);
    isOver = true;
    await sending;

    await expect.poll(() => [...read]).toEqual(sent);
    await absent.on('tell', ({ text }) => void readLate.push(text)).start();
    await expect.poll(() => readLate).toEqual(sent);
    expect(deployment.stderr()).not.toContain('has been restored');
  },
);
