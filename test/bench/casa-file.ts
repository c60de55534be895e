import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { CasaFile } from '@entente/casa';
import { scratchFolder } from '@entente/store/testing';
import type { BenchOptions } from './platform.js';
import { alternating, report } from './report.js';

const NODES = 10_000;
const NODE_BYTES = 1024;

export async function casaFile({ runs }: BenchOptions): Promise<void> {
  const values = Array.from({ length: NODES }, () => randomBytes(NODE_BYTES));
  const [results] = await alternating(runs, async () => {
    const { location, remove } = await scratchFolder();
    return writeAndReadBack(join(location.folder, 'bench.casa'), values).finally(remove);
  });
  report('10,000 nodes of 1 KiB put, synced once, and read back', 'ms', results!);
}

async function writeAndReadBack(path: string, values: readonly Buffer[]): Promise<number> {
  const startedMs = performance.now();
  await CasaFile.update(path, (file) => {
    for (const [number, value] of values.entries()) file.put(`node-${number}`, value);
  });
  const file = await CasaFile.load(path);
  for (const [number, value] of values.entries())
    if (!value.equals(file.get(`node-${number}`))) throw new Error(`node ${number} has changed`);
  return performance.now() - startedMs;
}
