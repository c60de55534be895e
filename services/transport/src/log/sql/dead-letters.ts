import { encodeMail, nameKey, type DeadLetterReason } from '@entente/contracts';
import { bulkInsert, type SqlValue, type Transaction } from '@entente/store';
import { addressedTo, broadcastReceiver, originalOf, type Entry } from '../entry.js';
import { decodeBody, type StoredBody } from './bodies.js';
import {
  insertSharedBodies,
  MIN_BYTES_SAVED,
  readSharedBody,
  releaseSharedBodies,
  retainSharedBody,
} from './shared-bodies.js';

const INSERT = bulkInsert('transport.dead_letters', {
  id: 'bigint',
  agent_key: 'text',
  died_ms: 'bigint',
  bytes: 'bigint',
  cause: 'text',
  json: 'text',
  data: 'bytea',
});

/** Letters are encoded and written a part at a time, as a commit may have very many. */
const MAX_INSERT_BYTES = 4 * 1024 * 1024;
const MAX_AGENT_KEY_LENGTH = 300;

export interface Cause {
  agent: string;
  /** Who owned the agent then. A later holder of its name never gets the letter. */
  owner?: string | undefined;
  inbox: string;
  reason: DeadLetterReason;
  detail: string;
}

export interface StoredDeadLetter extends Cause {
  id: number;
  diedAtMs: number;
  entry: Entry;
}

/** With a shared body, the letter's own is empty. */
interface StoredCause extends Cause {
  bodyId?: number | undefined;
  /** Whom a shared broadcast was addressed to. */
  receiver?: string | undefined;
}

export interface DeadLetterSize {
  id: number;
  bytes: number;
  diedAtMs: number;
}

/** An unknown receiver can be any text at all, which JSON makes fit for a column. */
function agentKey(agent: string): string {
  return JSON.stringify(nameKey(agent).slice(0, MAX_AGENT_KEY_LENGTH));
}

export async function insertDeadLetters(
  transaction: Transaction,
  letters: readonly StoredDeadLetter[],
): Promise<void> {
  const bodyIds = shareBodies(transaction, letters);
  let part: SqlValue[][] = [];
  let partBytes = 0;
  for (const { id, diedAtMs, entry, ...cause } of letters) {
    const bodyId = bodyIds.get(originalOf(entry));
    const stored: StoredCause = bodyId
      ? { ...cause, bodyId, receiver: broadcastReceiver([entry]) }
      : cause;
    const data = bodyId ? null : encodeMail([entry]);
    part.push([id, agentKey(cause.agent), diedAtMs, entry.bytes, JSON.stringify(stored), '', data]);
    if ((partBytes += data?.length ?? 0) < MAX_INSERT_BYTES) continue;
    transaction.defer({ bulk: INSERT, rows: part });
    await transaction.flushIfLarge();
    part = [];
    partBytes = 0;
  }
  transaction.defer({ bulk: INSERT, rows: part });
  await transaction.flushIfLarge();
}

/** A large message that dies for many inboxes is stored once. Gives the ids of such bodies. */
function shareBodies(
  transaction: Transaction,
  letters: readonly StoredDeadLetter[],
): Map<Entry, number> {
  const letterIds = new Map<Entry, number[]>();
  for (const { id, entry } of letters) {
    const original = originalOf(entry);
    if (entry.bytes >= MIN_BYTES_SAVED && !letterIds.get(original)?.push(id))
      letterIds.set(original, [id]);
  }
  const bodyIds = new Map<Entry, number>();
  for (const [entry, ids] of letterIds) {
    if (!entry.bodyId && ids.length === 1) continue;
    // Letters and bodies take their ids from one series, so no other body has this one.
    const id = entry.bodyId ?? ids[0]!;
    bodyIds.set(entry, id);
    if (entry.bodyId) retainSharedBody(transaction, id, ids.length);
    else insertSharedBodies(transaction, [{ id, users: ids.length, data: encodeMail([entry]) }]);
  }
  return bodyIds;
}

/** Oldest first. Undefined `agents` means all. */
export function findDeadLetters(
  transaction: Transaction,
  agents: readonly string[] | undefined,
  afterId: number,
  limit: number,
  isNewestFirst = false,
): Promise<DeadLetterSize[]> {
  const [onwards, order] = isNewestFirst ? ['<', 'id DESC'] : ['>', 'id'];
  const select = `SELECT id, bytes, died_ms AS "diedAtMs" FROM transport.dead_letters WHERE id ${onwards} $1`;
  if (!agents) return transaction.query(`${select} ORDER BY ${order} LIMIT $2`, [afterId, limit]);
  const keys = agents.map((agent) => agentKey(agent));
  // With one key, the index gives the order too.
  const [test, value] = keys.length === 1 ? ['$3', keys[0]!] : ['ANY($3)', keys];
  return transaction.query(`${select} AND agent_key = ${test} ORDER BY ${order} LIMIT $2`, [
    afterId,
    limit,
    value,
  ]);
}

export async function readDeadLetters(
  transaction: Transaction,
  ids: readonly number[],
): Promise<StoredDeadLetter[]> {
  const rows = await transaction.query<
    StoredBody & { id: number; diedAtMs: number; cause: string }
  >(
    'SELECT id, died_ms AS "diedAtMs", cause, json, data FROM transport.dead_letters WHERE id = ANY($1) ORDER BY id',
    [ids],
  );
  const letters: StoredDeadLetter[] = [];
  for (const { id, diedAtMs, cause: text, ...body } of rows) {
    const { bodyId, receiver, ...cause } = JSON.parse(text) as StoredCause;
    const entries = bodyId ? (await readSharedBody(transaction, bodyId))! : decodeBody(body);
    letters.push({ id, diedAtMs, ...cause, entry: addressedTo(receiver, entries)[0]! });
  }
  return letters;
}

export async function readDeadLetterSizes(
  transaction: Transaction,
  ids: readonly number[],
): Promise<Map<number, number>> {
  const rows = await transaction.query<{ id: number; bytes: number }>(
    'SELECT id, bytes FROM transport.dead_letters WHERE id = ANY($1)',
    [ids],
  );
  return new Map(rows.map(({ id, bytes }) => [id, bytes]));
}

export async function readCauses(
  transaction: Transaction,
  ids: readonly number[],
): Promise<Cause[]> {
  const rows = await transaction.query<{ cause: string }>(
    'SELECT cause FROM transport.dead_letters WHERE id = ANY($1)',
    [ids],
  );
  return rows.map(({ cause }) => JSON.parse(cause) as Cause);
}

export async function deleteDeadLetters(
  transaction: Transaction,
  ids: readonly number[],
): Promise<{ bytes: number }[]> {
  const rows = await transaction.query<{ bytes: number; cause: string }>(
    'DELETE FROM transport.dead_letters WHERE id = ANY($1) RETURNING bytes, cause',
    [ids],
  );
  releaseSharedBodies(
    transaction,
    rows.flatMap(({ cause }) => (JSON.parse(cause) as StoredCause).bodyId ?? []),
  );
  return rows;
}
