// A process is one replica on each PostgreSQL database, however many spaces it serves there.
import { randomBytes } from 'node:crypto';
import { migrateWhenReachable, type Logger, type Siblings } from '@entente/runtime';
import { openDatabase, Shared } from '@entente/store';
import type { Database, PostgresLocation, Taken } from '@entente/store';
import { TRANSPORT_MIGRATIONS, TRANSPORT_SCHEMA } from '../log/sql/migrations.js';
import { Heartbeat } from './heartbeat.js';

export interface Membership {
  heartbeat: Heartbeat;
  /** Makes sure that the table of replicas is there. Call it before the heartbeat is used. */
  prepare(log: Logger, stopping: AbortSignal): Promise<void>;
  close(): Promise<void>;
}

const MEMBERSHIPS = new Shared<Membership>((membership) => membership.close());

export function newReplicaId(): string {
  return randomBytes(6).toString('base64url');
}

/** @param own The caller's. That of the space `default` has the table, and outlasts all other spaces. */
export function joinReplicas(
  store: PostgresLocation,
  own: Database,
  siblings: Siblings | undefined,
): Taken<Membership> {
  const server = store.space?.server ?? store;
  return MEMBERSHIPS.take(server, '', () => {
    const opened = store.space ? openDatabase(server, TRANSPORT_SCHEMA) : Promise.resolve(own);
    const heartbeat = new Heartbeat(
      newReplicaId(),
      { openSession: async (onLost) => (await opened).openSession(onLost) },
      siblings,
    );
    let isPrepared = !store.space;
    return {
      heartbeat,
      async prepare(log, stopping) {
        if (!isPrepared)
          await migrateWhenReachable(await opened, TRANSPORT_MIGRATIONS, log, stopping);
        isPrepared = true;
      },
      async close() {
        heartbeat.stop();
        if (store.space) await (await opened).close();
      },
    };
  });
}
