// Settings that name a file.
import { readFileSync } from 'node:fs';
import { messageOf } from '@entente/contracts';

export function readSettingFile(flag: string, path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (cause) {
    throw new Error(`${flag} cannot be read: ${messageOf(cause)}`, { cause });
  }
}

/** It reads the file at each use, so that the secret can be replaced, and once now to fail early. */
export function secretReader(flag: string, path: string): () => string {
  const read = (): string => readSettingFile(flag, path).toString().trim();
  if (!read()) throw new Error(`${flag} names an empty file, ${path}`);
  return read;
}
