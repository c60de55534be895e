import { constants } from 'node:fs';
import { access, copyFile, open, readFile, realpath, rename, stat } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { getSystemErrorMap } from 'node:util';
import { CasaError } from '../casa-error.js';
import { claimDraft, discard, type Draft } from './claim.js';
import { MAX_FILE_BYTES } from './image.js';

/** Puts the path in front of whatever goes wrong with the file. */
export async function explaining<T>(path: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (cause) {
    if (cause instanceof CasaError)
      throw new CasaError(cause.kind, `${path}: ${cause.message}`, { cause });
    const { errno, code } = cause as NodeJS.ErrnoException;
    const reason = getSystemErrorMap().get(errno ?? 0)?.[1];
    if (reason === undefined) throw cause;
    throw new CasaError(code === 'ENOENT' ? 'not-found' : 'io', `${path}: ${reason}`, { cause });
  }
}

export async function readWhole(path: string): Promise<Buffer> {
  const found = await stat(path);
  if (found.isDirectory()) throw new CasaError('io', 'it is a folder');
  if (found.isCharacterDevice()) throw new CasaError('io', 'it is a device');
  if (found.size > MAX_FILE_BYTES) throw new CasaError('limit', 'a CASA file cannot pass 2 GiB');
  return readFile(path);
}

/**
 * Replaces a file in one step, by a synced draft. `produce` gets the old bytes, if there are any, and
 * runs while no other writer does.
 */
export async function rewrite(
  path: string,
  { create, backup }: { create: boolean; backup: boolean },
  produce: (old: Buffer | undefined) => Promise<Buffer>,
): Promise<void> {
  // A symbolic link stays one.
  const target = (await unlessMissing(realpath(path))) ?? resolve(path);
  const draft = await claimDraft(target);
  try {
    const old = await (create ? unlessMissing(readWhole(target)) : readWhole(target));
    const bytes = await produce(old);
    if (old?.equals(bytes)) return;
    if (old) await takeOverRights(draft, target);
    await draft.handle.writeFile(bytes);
    await draft.handle.sync();
    if (old && backup) await keepCopy(target);
    await rename(draft.path, target);
    // Windows cannot open a folder.
    if (process.platform !== 'win32') await sync(dirname(target));
  } finally {
    await discard(draft);
  }
}

async function takeOverRights({ handle }: Draft, target: string): Promise<void> {
  // Renaming would get round a file's being read-only.
  await access(target, constants.W_OK);
  const { mode, uid, gid } = await stat(target);
  // Only root may give a file away, and not every file system has owners.
  await handle.chown(uid, gid).catch(() => {});
  await handle.chmod(mode);
}

async function keepCopy(target: string): Promise<void> {
  for (let number = 0; ; number++) {
    const copy = `${target}.bak${number || ''}`;
    try {
      await copyFile(target, copy, constants.COPYFILE_EXCL | constants.COPYFILE_FICLONE);
      return await sync(copy, 'r+');
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
    }
  }
}

async function sync(path: string, flags = 'r'): Promise<void> {
  const handle = await open(path, flags);
  await handle.sync().finally(() => handle.close());
}

function unlessMissing<T>(result: Promise<T>): Promise<T | undefined> {
  return result.catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'ENOENT') throw error;
    return undefined;
  });
}
