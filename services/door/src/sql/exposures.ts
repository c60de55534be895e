import { nameKey } from '@entente/contracts';
import type { Queryable, SqlValue } from '@entente/store';

export interface ExposureRecord {
  name: string;
  /** The id of the verifiable name that it was made for. Empty for a legacy agent, and in open mode. */
  holderId: string;
  isRaw: boolean;
  exposedMs: number;
}

interface Row {
  record: string;
}

const toRecord = ({ record }: Row): ExposureRecord => JSON.parse(record) as ExposureRecord;

export async function readExposure(
  source: Queryable,
  name: string,
): Promise<ExposureRecord | undefined> {
  const sql = 'SELECT record FROM door.exposures WHERE name_key = $1';
  return (await source.query<Row>(sql, [nameKey(name)])).map(toRecord)[0];
}

/** By name. With `holderIds`, only those of these holders. */
/** What is absent leaves nothing out. */
export interface ExposureFilter {
  holderIds?: string[] | undefined;
  names?: string[] | undefined;
}

export async function readExposures(
  source: Queryable,
  after: string,
  limit: number,
  { holderIds, names }: ExposureFilter,
): Promise<ExposureRecord[]> {
  const values: SqlValue[] = [nameKey(after), limit];
  const tests = ['name_key > $1'];
  if (holderIds) tests.push(`holder_id = ANY($${values.push(holderIds)})`);
  if (names) tests.push(`name_key = ANY($${values.push(names.map(nameKey))})`);
  const rows = await source.query<Row>(
    `SELECT record FROM door.exposures WHERE ${tests.join(' AND ')} ORDER BY name_key LIMIT $2`,
    values,
  );
  return rows.map(toRecord);
}

export async function countOtherExposures(source: Queryable, name: string): Promise<number> {
  const sql = 'SELECT count(*) AS count FROM door.exposures WHERE name_key <> $1';
  return (await source.query<{ count: number }>(sql, [nameKey(name)]))[0]!.count;
}

export async function writeExposure(target: Queryable, record: ExposureRecord): Promise<void> {
  await target.query(
    `INSERT INTO door.exposures VALUES ($1, $2, $3)
     ON CONFLICT (name_key) DO UPDATE SET holder_id = excluded.holder_id, record = excluded.record`,
    [nameKey(record.name), record.holderId, JSON.stringify(record)],
  );
}

/** Says whether there was one. */
export async function deleteExposure(target: Queryable, name: string): Promise<boolean> {
  const sql = 'DELETE FROM door.exposures WHERE name_key = $1 RETURNING name_key';
  return (await target.query(sql, [nameKey(name)])).length > 0;
}
