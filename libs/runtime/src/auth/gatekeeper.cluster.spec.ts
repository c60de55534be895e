import { migrate, openDatabase } from '@entente/store';
import { scratchDatabase } from '@entente/store/testing';
import pg from 'pg';
import { expect, it, onTestFinished } from 'vitest';
import { createLogger } from '../log.js';
import { systemClock } from '../time/system-clock.js';
import { gateMigrations } from './gate-tables.js';
import { Gatekeeper } from './gatekeeper.js';

it('waits for a database that fails between its migration and its first read', async () => {
  const { location: store, remove } = await scratchDatabase();
  onTestFinished(remove);
  const database = await openDatabase(store, 'door_gate');
  await migrate(database, gateMigrations('door_gate')).finally(() => database.close());
  const client = new pg.Client(store.url);
  await client.connect();
  onTestFinished(() => client.end());
  await client.query('BEGIN; LOCK TABLE door_gate.keys');
  const cutOffReader = async () => {
    const { rowCount } = await client.query(
      `SELECT pg_terminate_backend(pid, 5000) FROM pg_locks
       WHERE relation = 'door_gate.keys'::regclass AND NOT granted
         AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`,
    );
    return rowCount;
  };

  const context = { store, clock: systemClock, log: createLogger('silent') };
  const gate = await Gatekeeper.open(context, 'door');
  onTestFinished(() => gate.stop());
  gate.started.catch(() => {});

  await expect.poll(cutOffReader).toBe(1);
  // It has come back for another try.
  await expect.poll(cutOffReader).toBe(1);
  await client.query('ROLLBACK');
});
