import type { Queryable } from '@entente/store';

/** Quick, but it counts a body that many inboxes share once for each. */
export async function mailBytesAtMost(database: Queryable): Promise<number> {
  const [row] = await database.query<{ bytes: number }>(
    'SELECT CAST(coalesce(sum(bytes), 0) AS BIGINT) AS bytes FROM transport.inboxes WHERE bytes > 0',
  );
  return row!.bytes;
}

export async function mailBytes(database: Queryable, bytesPerCopy: number): Promise<number> {
  const [row] = await database.query<{ bytes: number }>(
    `SELECT CAST(
       (SELECT coalesce(sum(octet_length(body) + $1), 0) FROM transport.mail) +
       (SELECT coalesce(sum(octet_length(body)), 0) FROM transport.shared_bodies) AS BIGINT) AS bytes`,
    [bytesPerCopy],
  );
  return row!.bytes;
}
