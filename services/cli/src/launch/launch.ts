import { nameKey } from '@entente/contracts';
import { onNpmKilled } from '@entente/runtime';
import { note } from '../client/output.js';
import { harmless } from '../escaping.js';
import { Line, type Place } from './line.js';
import { Module } from './module.js';
import type { Step } from './script.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'];

/**
 * Carries a script out, and waits until its modules have ended, it or a module says `exit`, the platform
 * goes or the user interrupts. Whichever it is, no module is left running. Resolves with the exit status.
 */
export async function launch(steps: AsyncIterable<Step> | Step[], place: Place): Promise<number> {
  const line = await Line.open(place);
  line.forwardTo(process.stdout, (text) => `${harmless(text)}\n`);
  const toldToExit = line.awaitExit();
  const modules: Module[] = [];
  let starting: Promise<unknown> = Promise.resolve();
  let isOver = false;

  async function carryOut(): Promise<number> {
    for await (const step of steps) {
      if (step.kind !== 'send') await line.settle();
      if (isOver) break;
      if (step.kind === 'exit') return step.status;
      if (step.kind === 'send') await line.send(step.message);
      else if (step.kind === 'stop') await stopNamed(modules, step.name);
      else {
        const started = Module.start(step.module, place, (module) => modules.push(module));
        starting = started.catch(() => {});
        await started;
      }
    }
    await line.settle();
    return (await Promise.all(modules.map(({ ended }) => ended))).includes(true) ? 1 : 0;
  }

  const interrupted = new Promise<number>((resolve) => {
    for (const signal of SIGNALS) process.on(signal, () => resolve(0));
    onNpmKilled(() => resolve(0));
  });
  const cutOff = line.closed.then(() => {
    throw new Error('the platform closed the connection');
  });
  process.on('exit', () => modules.forEach((module) => module.kill()));
  try {
    return await Promise.race([carryOut(), toldToExit, interrupted, cutOff]);
  } finally {
    isOver = true;
    await starting;
    await Promise.all(modules.map((module) => module.stop()));
    if (!(await line.close())) note('the platform did not confirm that it has every message');
  }
}

async function stopNamed(modules: Module[], name: string): Promise<void> {
  const named = modules.filter((module) => nameKey(module.name) === nameKey(name));
  if (named.length === 0) throw new Error(`cannot stop ${name}: the script has not started it`);
  await Promise.all(named.map((module) => module.stop()));
}
