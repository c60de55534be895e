// In the cluster suite only because it needs Linux: the disk is a tmpfs in a mount namespace.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { expect, it, onTestFinished } from 'vitest';
import { agentWith } from '../e2e/secure/support.js';
import { Deployment } from '../support/deployment.js';

async function platformOnDiskOf(size) {
  const deployment = await Deployment.create({ shape: 'single', secure: false });
  onTestFinished(() => deployment.remove());
  const [replica] = deployment.transports;
  const { data } = replica.settings;
  const script = `mount -t tmpfs -o size=${size} disk ${data} && echo && read line`;
  const holder = spawn('unshare', ['--map-root-user', '--mount', 'sh', '-c', script]);
  onTestFinished(() => void holder.kill());
  await once(holder.stdout, 'data');
  const enter = [
    'nsenter',
    `--target=${holder.pid}`,
    '--user',
    '--mount',
    '--preserve-credentials',
  ];
  replica.command = [...enter, ...replica.command];
  await deployment.start();
  return { deployment, folder: `/proc/${holder.pid}/root${data}` };
}

/** Sends until one is refused. Gives the texts that were accepted, and the refusal. */
async function fill(sender, content) {
  const accepted = [];
  for (;;) {
    const texts = [0, 1, 2, 3].map((n) => `${accepted.length + n} ${content}`);
    const sends = texts.map((text) => sender.send({ receiver: 'reader', content: text }));
    const results = await Promise.allSettled(sends);
    accepted.push(...texts.filter((_, n) => results[n].status === 'fulfilled'));
    const refusal = results.find(({ reason }) => reason)?.reason;
    if (refusal) return { accepted, refusal };
  }
}

it.each([
  ['text', '40m', 'x'.repeat(100_000), false],
  ['control characters', '300m', '\u0001'.repeat(1_000_000), false],
  ['text, and then by another program', '40m', 'x'.repeat(100_000), true],
])('is not trapped by a disk filled with %s', async (_, size, content, isFilledUp) => {
  const { deployment, folder } = await platformOnDiskOf(size);
  const reader = await agentWith({ ...deployment.access, name: 'reader' });
  const sender = await agentWith({ ...deployment.access, name: 'sender' });

  const { accepted, refusal } = await fill(sender, content);
  expect(refusal).toMatchObject({
    code: 'RESOURCE_EXHAUSTED',
    message: expect.stringContaining('disk is nearly full'),
  });
  expect(accepted.length).toBeGreaterThan(10);
  await deployment.crash();
  if (isFilledUp)
    await expect(writeFile(`${folder}/other`, Buffer.alloc(50e6))).rejects.toThrow('ENOSPC');
  await deployment.start();

  const read = [];
  await reader.on('tell', ({ text }) => void read.push(text)).start();
  await expect.poll(() => read.length).toBe(accepted.length);
  expect(read.every((text, index) => text === accepted[index])).toBe(true);
  await expect
    .poll(() => sender.send({ receiver: 'reader', content }).catch(() => {}))
    .toBeDefined();
});
