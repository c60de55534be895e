import { randomUUID } from 'node:crypto';
import { overLimit, shown, StatusError } from '@entente/contracts';
import { checkVersion } from './checks.js';
import type { StateSettings } from './settings.js';
import { charge, type StateCommit } from './agent-state.js';
import { deleteBytes, insertBytes, moveBytes, spliceBytes } from './sql/chunks.js';
import { addLoose } from './sql/loose.js';
import { deleteNode, findNode, saveNode, type NodeRow } from './sql/nodes.js';

/** Larger content is left for the sweeper, so that no commit takes long. */
const DELETED_AT_ONCE_BYTES = 1024 * 1024;

export interface Target {
  name: string;
  expectedVersion?: number | undefined;
}

/** Bytes that are in the database already, in content of their own. */
export interface Uploaded {
  content: string;
  length: number;
}

type Write =
  | { place: 'replace' | 'append' | number; source: Buffer }
  | { place: 'replace' | 'append'; source: Uploaded };

export function checkNodeSize({ maxStateNodeSize }: StateSettings, length: number): void {
  if (length > maxStateNodeSize)
    throw overLimit(`a node may hold ${maxStateNodeSize} bytes (--max-state-node-size)`);
}

export async function writeNode(
  change: StateCommit,
  target: Target,
  { place, source }: Write,
): Promise<{ length: number; version: number }> {
  const { transaction, state } = change;
  const { name } = target;
  const old = await expectedNode(change, target);
  const kept = place === 'replace' ? undefined : old;
  const keptLength = kept?.length ?? 0;
  const position = typeof place === 'number' ? place : keptLength;
  if (position > keptLength)
    throw new StatusError(
      'OUT_OF_RANGE',
      `the position ${position} is past the end of the node ${shown(name)}, which has ${keptLength} bytes`,
    );
  const length = Math.max(keptLength, position + source.length);
  if (length > (old?.length ?? 0)) checkNodeSize(change.settings, length);
  if (old) charge(change, length - old.length);
  else charge(change, length + Buffer.byteLength(name), 1);

  if (old && !kept) await discard(change, old);
  const content = kept?.content ?? (Buffer.isBuffer(source) ? randomUUID() : source.content);
  if (Buffer.isBuffer(source))
    await (kept ? spliceBytes : insertBytes)(transaction, content, position, source);
  else if (kept) await moveBytes(transaction, source.content, content, position);

  const version = ++state.version;
  const overwritten = kept && position === keptLength ? kept.overwritten : version;
  const created = old?.created ?? version;
  await saveNode(transaction, state.id, name, { created, version, overwritten, length, content });
  return { length, version };
}

export async function removeNode(
  change: StateCommit,
  target: Target,
): Promise<{ existed: boolean }> {
  const old = await expectedNode(change, target);
  if (!old) return { existed: false };
  await deleteNode(change.transaction, change.state.id, target.name);
  await discard(change, old);
  charge(change, -old.length - Buffer.byteLength(target.name), -1);
  return { existed: true };
}

async function expectedNode(
  { transaction, state }: StateCommit,
  { name, expectedVersion }: Target,
): Promise<NodeRow | undefined> {
  const node = await findNode(transaction, state.id, name);
  checkVersion(`the node ${shown(name)}`, expectedVersion, node?.version);
  return node;
}

function discard({ transaction, state }: StateCommit, { content, length }: NodeRow): Promise<void> {
  return length <= DELETED_AT_ONCE_BYTES
    ? deleteBytes(transaction, content)
    : addLoose(transaction, content, state.id, 0);
}
