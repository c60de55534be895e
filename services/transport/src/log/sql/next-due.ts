import { earliest } from '@entente/runtime';
import type { Queryable } from '@entente/store';

/** A new owner starts holds and leases afresh, so the log must stay open while any is running. */
export function readNextDue(database: Queryable): Promise<number> {
  return earliest(
    database,
    'SELECT min(0) FROM transport.inboxes WHERE due_ms IS NOT NULL',
    'SELECT min(expires_ms) FROM transport.mail WHERE expires_ms IS NOT NULL',
    'SELECT min(retry_ms) FROM transport.inboxes WHERE retry_ms IS NOT NULL',
    'SELECT min(due_ms) FROM transport.timers',
  );
}
