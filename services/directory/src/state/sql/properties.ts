import type { Queryable } from '@entente/store';

/** As JSON, or empty if there are none. */
export async function loadProperties(database: Queryable, space: string): Promise<string> {
  const [row] = await database.query<{ properties: string }>(
    'SELECT properties FROM directory.state_properties WHERE space = $1',
    [space],
  );
  return row?.properties ?? '';
}

export async function saveProperties(
  transaction: Queryable,
  space: string,
  properties: string,
): Promise<void> {
  if (properties === '')
    await transaction.query('DELETE FROM directory.state_properties WHERE space = $1', [space]);
  else
    await transaction.query(
      `INSERT INTO directory.state_properties VALUES ($1, $2)
       ON CONFLICT (space) DO UPDATE SET properties = excluded.properties`,
      [space, properties],
    );
}
