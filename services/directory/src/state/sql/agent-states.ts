import { randomUUID } from 'node:crypto';
import { skipAhead, type Queryable } from '@entente/store';

/** About what a node's rows take up with their indexes, beside its name and content. */
const NODE_BYTES = 400;

/** Whose state it is. In open mode the id is empty, and the serial 0. */
export interface StateOwner {
  /** The key of the name. */
  agent: string;
  id: string;
  serial: number;
}

export interface AgentState {
  id: string;
  /** The last that was given out. */
  version: number;
  bytes: number;
  nodes: number;
  endedMs: number | null;
}

/** The owner's own state, and the one that the name had in open mode. */
export function statesOf(
  database: Queryable,
  { agent, id }: StateOwner,
): Promise<{ id: string; owner: string }[]> {
  return database.query(
    `SELECT id, owner FROM directory.state_spaces WHERE agent = $1 AND owner IN ($2, '')`,
    [agent, id],
  );
}

/** Whose state the name has in open mode: its last holder's, or else open mode's own. */
export async function lastOwnerOf(
  database: Queryable,
  agent: string,
): Promise<(StateOwner & { stateId: string }) | undefined> {
  const [owner] = await database.query<StateOwner & { stateId: string }>(
    `SELECT agent, owner AS id, serial, id AS "stateId" FROM directory.state_spaces
     WHERE agent = $1 AND ended_ms IS NULL ORDER BY serial DESC LIMIT 1`,
    [agent],
  );
  return owner;
}

/** The holders whose names also have a state from open mode, with the latest first. */
export function splitOwners(database: Queryable): Promise<StateOwner[]> {
  return database.query(
    `SELECT agent, owner AS id, serial FROM directory.state_spaces
     WHERE owner <> '' AND ended_ms IS NULL
       AND agent IN (SELECT agent FROM directory.state_spaces WHERE owner = '')
     ORDER BY serial DESC`,
  );
}

/** It must be empty. */
export async function deleteState(transaction: Queryable, id: string): Promise<void> {
  await transaction.query('DELETE FROM directory.state_spaces WHERE id = $1', [id]);
}

/** Creates it if need be. Writes to one state take turns on this lock, and no others wait. */
export async function lockState(transaction: Queryable, owner: StateOwner): Promise<AgentState> {
  const [state] = await transaction.query<AgentState>(
    `SELECT id, bytes, nodes, ended_ms AS "endedMs",
       (SELECT CASE WHEN version_floor > version THEN version_floor ELSE version END
        FROM directory.state_head) AS version
     FROM directory.state_spaces
     WHERE agent = $1 AND owner = $2 FOR UPDATE`,
    [owner.agent, owner.id],
  );
  if (state) return state;
  await transaction.query(
    'INSERT INTO directory.state_spaces VALUES ($1, $2, $3, $4, 0, 0, 0, NULL) ON CONFLICT DO NOTHING',
    [randomUUID(), owner.agent, owner.id, owner.serial],
  );
  return lockState(transaction, owner);
}

export async function saveState(transaction: Queryable, state: AgentState): Promise<void> {
  await transaction.query(
    'UPDATE directory.state_spaces SET version = $2, bytes = $3, nodes = $4, ended_ms = $5 WHERE id = $1',
    [state.id, state.version, state.bytes, state.nodes, state.endedMs],
  );
}

/** Gives the name's open-mode state to its holder, unless that has some already. */
export async function adoptState(transaction: Queryable, owner: StateOwner): Promise<void> {
  await transaction.query(
    `UPDATE directory.state_spaces SET owner = $2, serial = $3 WHERE agent = $1 AND owner = ''
     AND NOT EXISTS (SELECT 1 FROM directory.state_spaces WHERE agent = $1 AND owner = $2)`,
    [owner.agent, owner.id, owner.serial],
  );
}

/** Open mode's are among them. */
export function liveOwners(database: Queryable): Promise<StateOwner[]> {
  return database.query(
    'SELECT agent, owner AS id, serial FROM directory.state_spaces WHERE ended_ms IS NULL',
  );
}

export interface StateUsage {
  agents: number;
  bytes: number;
}

export async function readUse(database: Queryable): Promise<StateUsage> {
  const [use] = await database.query<StateUsage>(
    `SELECT count(*) AS agents, CAST(coalesce(sum(bytes), 0) AS BIGINT) AS bytes
     FROM directory.state_spaces WHERE bytes > 0 OR nodes > 0`,
  );
  return use!;
}

/** What counts against the limit on all state. */
export function sizeOf({ bytes, nodes }: Pick<AgentState, 'bytes' | 'nodes'>): number {
  return bytes + nodes * NODE_BYTES;
}

export async function measureState(database: Queryable): Promise<number> {
  const [row] = await database.query<{ bytes: number }>(
    `SELECT CAST(
       (SELECT coalesce(sum(bytes + nodes * ${NODE_BYTES}), 0) FROM directory.state_spaces) +
       (SELECT coalesce(sum(bytes), 0) FROM directory.state_loose WHERE until_ms > 0)
     AS BIGINT) AS bytes`,
  );
  return row!.bytes;
}

/** Every state's next version is then above any that a lost history gave out. */
export async function raiseVersionFloor(transaction: Queryable, nowMs: number): Promise<void> {
  const [row] = await transaction.query<{ highest: number }>(
    `SELECT max(version) AS highest FROM (SELECT version FROM directory.state_spaces
       UNION ALL SELECT version_floor FROM directory.state_head) AS versions`,
  );
  await transaction.query('UPDATE directory.state_head SET version_floor = $1', [
    skipAhead(row!.highest, nowMs),
  ]);
}

export async function forgetEndedStates(transaction: Queryable, beforeMs: number): Promise<void> {
  await transaction.query('DELETE FROM directory.state_spaces WHERE ended_ms < $1', [beforeMs]);
}

/** Gives the last name event that has been applied. Take this lock before any state's. */
export async function lockHead(transaction: Queryable): Promise<number> {
  const [head] = await transaction.query<{ cursor: number }>(
    'SELECT names_cursor AS cursor FROM directory.state_head FOR UPDATE',
  );
  return head!.cursor;
}

export async function saveHead(transaction: Queryable, namesCursor: number): Promise<void> {
  await transaction.query('UPDATE directory.state_head SET names_cursor = $1', [namesCursor]);
}
