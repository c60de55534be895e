import { execFileSync } from 'node:child_process';
import { homedir } from 'node:os';
import { join } from 'node:path';

/** Holds what is slow to make, and the last run's logs. It may be deleted at any time between runs. */
export const CACHE = join(
  process.env.XDG_CACHE_HOME || join(homedir(), '.cache'),
  'entente-kubelet',
);

export function setup() {
  execFileSync('test/kubelet/build/prepare.sh', [CACHE], { stdio: 'inherit' });
}
