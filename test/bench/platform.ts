import { readFileSync } from 'node:fs';
import { Deployment, type DeploymentOptions } from '../support/deployment.js';
import { Postgres } from '../support/postgres.js';
import type { Replica } from '../support/replica.js';

export interface BenchOptions {
  node?: string[];
  npm?: string[];
  source?: string[];
  runs: number;
  minutes: number;
  waitingJobs: number;
  facilitatorPort?: number;
  /** A built checkout of another version. */
  release?: string;
}

export type Shape = NonNullable<DeploymentOptions['shape']>;

export const STORES: Record<Shape, string> = { single: 'SQLite', cluster: 'PostgreSQL' };

export const ALL_SERVICES = {
  directory: true,
  commitment: true,
  proxy: true,
  console: true,
  tasks: true,
};

export interface PlatformOptions extends DeploymentOptions {
  /** Changes the program and arguments of each process. */
  command?: (usual: string[]) => string[];
}

/** The product with its default settings. A cluster has two replicas of each service. */
export async function withPlatform<T>(
  shape: Shape,
  work: (deployment: Deployment) => Promise<T>,
  { command, ...options }: PlatformOptions = {},
): Promise<T> {
  const postgres = shape === 'cluster' && !options.serverUrl ? await Postgres.create() : undefined;
  try {
    const deployment = await Deployment.create({ serverUrl: postgres?.url, ...options, shape });
    if (command) for (const one of deployment.replicas) one.command = command(one.command);
    return await deployment
      .start()
      .then(() => work(deployment))
      .finally(() => deployment.remove());
  } finally {
    await postgres?.remove();
  }
}

/** Resident memory now, or the most that it has been. Linux only. */
export function residentMegabytes({ pid }: Replica, which: 'now' | 'peak'): number {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  return (
    (Number(new RegExp(`${which === 'now' ? 'VmRSS' : 'VmHWM'}:\\s*(\\d+)`).exec(status)![1]) *
      1024) /
    1e6
  );
}

/** Of all its threads, so far. Linux only. */
export function processorMs({ pid }: { pid: number }): number {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1)!.split(' ');
  return 10 * (Number(fields[11]) + Number(fields[12]));
}
