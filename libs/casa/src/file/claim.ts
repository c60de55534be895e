import { randomBytes } from 'node:crypto';
import { open, readdir, rm, type FileHandle } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { CasaError } from '../casa-error.js';

const MAX_WAIT_MS = 60_000;
const MAX_RETRY_DELAY_MS = 250;
/** Leaves room for the rest of a draft's name in 255 bytes. */
const NAME_UNITS_KEPT = 60;
/** Tells this process from an earlier one with the same id, as in a restarted container. */
const RUN = randomBytes(4).toString('hex');

let draftCount = 0;

export interface Draft {
  path: string;
  handle: FileHandle;
}

/**
 * Creates the draft that will replace a file, once no other writer has one. So the draft is also the
 * lock, and renaming it unlocks. To take a live writer for dead is safe: its rename then fails.
 */
export async function claimDraft(target: string): Promise<Draft> {
  const folder = dirname(target);
  const prefix = `.${basename(target)
    .slice(0, NAME_UNITS_KEPT)
    .replace(/\p{Cs}$/u, '')}.draft-`;
  const deadline = performance.now() + MAX_WAIT_MS;
  for (let attempt = 1; ; attempt++) {
    const name = `${prefix}${process.pid}-${RUN}-${draftCount++}`;
    const path = join(folder, name);
    const handle = await open(path, 'wx');
    let rival: string | undefined = name;
    try {
      rival = await findRival(folder, prefix, name);
      if (rival === undefined) return { path, handle };
    } finally {
      if (rival !== undefined) await discard({ path, handle });
    }
    if (performance.now() > deadline)
      throw new CasaError(
        'limit',
        `another writer has held it for ${MAX_WAIT_MS / 1000} s; if there is none, remove ${join(folder, rival)}`,
      );
    await sleep(Math.random() * Math.min(2 ** attempt, MAX_RETRY_DELAY_MS));
  }
}

export async function discard({ path, handle }: Draft): Promise<void> {
  await handle.close();
  await rm(path, { force: true });
}

/** Removes the drafts of writers that have crashed, on the way. */
async function findRival(folder: string, prefix: string, own: string): Promise<string | undefined> {
  for (const name of await readdir(folder)) {
    const writer = name.startsWith(prefix) && /^(\d+)-(\w+)-\d+$/.exec(name.slice(prefix.length));
    if (!writer || name === own) continue;
    if (isRunning(Number(writer[1]), writer[2]!)) return name;
    await rm(join(folder, name), { force: true });
  }
  return undefined;
}

function isRunning(pid: number, run: string): boolean {
  if (pid === process.pid) return run === RUN;
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'EPERM';
  }
}
