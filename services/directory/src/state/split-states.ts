// The last release gave a name a second state when a secure platform ran in open mode.
import type { Transaction } from '@entente/store';
import type { StateContext } from './agent-state.js';
import { parseStored } from './properties.js';
import { deleteState, lockHead, lockState, saveState, splitOwners } from './sql/agent-states.js';
import type { AgentState } from './sql/agent-states.js';
import { deleteNode, findNode, loadProperties, saveNode, saveProperties } from './sql/nodes.js';
import { allNodes } from './sql/nodes.js';

/** That of a property's key. */
const MAX_NAME_LENGTH = 255;

/** Moves open mode's half into the holder's. What both have is kept under a second name. */
export async function joinSplitStates({ database, log }: StateContext): Promise<void> {
  for (const holder of await splitOwners(database)) {
    await database.transaction(async (transaction) => {
      await lockHead(transaction);
      const into = await lockState(transaction, holder);
      const from = await lockState(transaction, { agent: holder.agent, id: '', serial: 0 });
      into.version = Math.max(into.version, from.version);
      await moveNodes(transaction, from, into);
      await moveProperties(transaction, from, into);
      await saveState(transaction, into);
      await deleteState(transaction, from.id);
    });
    log.warn(
      { agent: holder.agent },
      'joined the state that was saved in open mode to that of secure mode; where both had a key, that of open mode now ends in ".open-mode"',
    );
  }
}

async function moveNodes(
  transaction: Transaction,
  from: AgentState,
  into: AgentState,
): Promise<void> {
  for (const node of await allNodes(transaction, from.id)) {
    const old = node.name.toString();
    let name = old;
    for (let attempt = 1; await findNode(transaction, into.id, name); attempt++)
      name = otherName(old, attempt);
    const version = ++into.version;
    const moved = { ...node, created: version, version, overwritten: version };
    await saveNode(transaction, into.id, name, moved);
    await deleteNode(transaction, from.id, old);
    into.bytes += node.length + Buffer.byteLength(name);
    into.nodes++;
  }
}

async function moveProperties(
  transaction: Transaction,
  from: AgentState,
  into: AgentState,
): Promise<void> {
  const before = await loadProperties(transaction, into.id);
  const properties = new Map(parseStored(before).map((stored) => [stored[0], stored]));
  for (const [old, kind, text] of parseStored(await loadProperties(transaction, from.id))) {
    let key = old;
    for (let attempt = 1; properties.has(key); attempt++) key = otherName(old, attempt);
    properties.set(key, [key, kind, text, ++into.version]);
  }
  const after = properties.size === 0 ? '' : JSON.stringify([...properties.values()]);
  await saveProperties(transaction, into.id, after);
  await saveProperties(transaction, from.id, '');
  into.bytes += Buffer.byteLength(after) - Buffer.byteLength(before);
}

function otherName(name: string, attempt: number): string {
  const ending = attempt === 1 ? '.open-mode' : `.${attempt}.open-mode`;
  return name.slice(0, MAX_NAME_LENGTH - ending.length).replace(/\p{Cs}$/u, '') + ending;
}
