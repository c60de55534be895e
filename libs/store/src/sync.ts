import { open } from 'node:fs/promises';

export function syncFile(path: string): Promise<void> {
  return sync(path, 'r+');
}

/** Returns once its list of names is on disk. Windows has no such call. */
export async function syncFolder(path: string): Promise<void> {
  if (process.platform !== 'win32') await sync(path, 'r');
}

async function sync(path: string, flags: string): Promise<void> {
  const file = await open(path, flags);
  await file.sync().finally(() => file.close());
}
