import { expect, it } from 'vitest';
import { node } from '../../support/programs.js';
import { sharedPlatform } from './support.js';

const platform = sharedPlatform();

const run = (example) =>
  node([`examples/${example}`], { ENTENTE_SERVER: platform.deployment.server });

it('the greeter greets', async () => {
  run('greeter.mjs');
  const asker = await platform.agent();
  const greet = (content) => asker.ask({ receiver: 'greeter', content });

  await expect.poll(async () => (await greet('Ada')).text).toBe('Hello, Ada!');
  await expect(greet('')).rejects.toThrow('whom shall I greet?');
});

it('the coordinator gets its total from a pool, though a worker dies holding a part', async () => {
  const workers = [run('pool/worker.mjs'), run('pool/worker.mjs'), run('pool/worker.mjs')];
  for (const { output } of workers) await expect.poll(() => output.stdout).toContain('ready');
  const [victim, ...survivors] = workers;
  victim.child.kill('SIGSTOP');

  const coordinator = run('pool/coordinator.mjs');
  // Once the others have done the rest, only the part that the stopped worker holds is waiting.
  await expect.poll(() => platform.waiting('prime-counter')).toBe(1);
  victim.child.kill('SIGKILL');

  const { status, stdout } = await coordinator.ended;
  expect(status).toBe(0);
  expect(stdout).toMatch(/^78498 primes below 1000000; /);
  for (const { child, ended } of survivors) {
    expect(stdout).toContain(String(child.pid));
    child.kill('SIGTERM');
    expect(await ended).toMatchObject({ status: 0, stderr: '' });
  }
});

it('the demo plays a conversation across three protocols, and exits', async () => {
  const { status, stdout, stderr } = await node(['examples/demo.mjs']).ended;

  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  expect(stdout).toMatch(/warehouse \(TRIPS\) < \(request .*\(stock :item "bolt"\)/);
  expect(stdout).toMatch(/customer \(CASA\) +< \( propose :act discharge\|perform\|enquire/);
  expect(stdout).toContain('The customer was told: We have 120 in stock.\n');
});
