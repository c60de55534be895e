// Three-step jobs, the same for Entente and for its peer.
import { askFor } from './work-load.js';

/** Resolves with the job's result, which is its own text, once that is stored. */
export type RunJob = (text: string) => Promise<string>;

type Step = (name: string, run: () => Promise<string>) => Promise<string>;

export async function threeSteps(text: string, step: Step): Promise<string> {
  const first = await step('first', () => Promise.resolve(text));
  const second = await step('second', () => Promise.resolve(first));
  return step('third', () => Promise.resolve(second));
}

/** Jobs a second. Fails on a wrong result. */
export async function runJobsFor(durationMs: number, atOnce: number, run: RunJob): Promise<number> {
  return (await askFor(durationMs, { asks: new Array<RunJob>(atOnce).fill(run) })).perSecond;
}
