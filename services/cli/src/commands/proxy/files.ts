import { readFile } from 'node:fs/promises';
import { messageOf } from '@entente/contracts';

/** Windows tools write UTF-16, with a mark. Any mark is dropped. */
async function readText(flag: string, path: string): Promise<string> {
  const bytes = await readFile(path).catch((cause: unknown) => {
    throw new Error(`${flag} cannot be read: ${messageOf(cause)}`, { cause });
  });
  const mark = bytes.subarray(0, 2).toString('hex');
  const encoding = { fffe: 'utf-16le', feff: 'utf-16be' }[mark] ?? 'utf-8';
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch (cause) {
    throw new Error(`${path} is not ${encoding.toUpperCase()} text; save it as UTF-8`, { cause });
  }
}

/** An empty file is more likely a failed export than a wish to drop every rule. */
export async function readRulesFile(path: string): Promise<string> {
  const text = await readText('--rules', path);
  if (text.trim() === '') throw new Error(`${path} is empty; for no rules, write {} in it`);
  return text.replace(/\r(?!\n)/g, '\n');
}

/** The error quotes nothing of the file, which may be nearly the key. */
export async function readHexKey(path: string): Promise<Buffer> {
  const hex = (await readText('--casa-key-file', path)).replace(/^\s*0x|[\s:]/gi, '');
  if (!/^([\da-f]{2})+$/i.test(hex))
    throw new Error(`${path} must hold the key in hex, two digits a byte, and nothing else`);
  return Buffer.from(hex, 'hex');
}
