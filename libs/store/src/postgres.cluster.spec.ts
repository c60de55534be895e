import { expect, it, onTestFinished, vi } from 'vitest';
import { migrate, openDatabase } from './index.js';
import { scratchDatabase } from './testing.js';

async function replicas(count) {
  const { location, remove } = await scratchDatabase();
  onTestFinished(remove);
  const databases = await Promise.all(
    Array.from({ length: count }, () => openDatabase(location, 'shop')),
  );
  onTestFinished(() => Promise.all(databases.map((database) => database.close())));
  return databases;
}

it('migrates once when replicas start together', async () => {
  const databases = await replicas(6);
  const migrations = [
    { sql: 'CREATE TABLE shop.runs (n BIGINT)' },
    { sql: 'INSERT INTO shop.runs VALUES (1)' },
  ];
  await Promise.all(databases.map((database) => migrate(database, migrations)));
  expect(await databases[0].query('SELECT n FROM shop.runs')).toEqual([{ n: 1 }]);
});

it('syncs its commits on a database whose default is not to', async () => {
  const [admin, database] = await replicas(2);
  const [{ name }] = await admin.query('SELECT current_database() AS name');
  await admin.query(`ALTER DATABASE ${name} SET synchronous_commit = off`);
  const read = (queryable) =>
    queryable.query("SELECT current_setting('synchronous_commit') AS setting");
  expect([await read(database), await database.transaction(read)]).toEqual([
    [{ setting: 'off' }],
    [{ setting: 'on' }],
  ]);
});

it('plans to use an index of a table that is nearly empty for now', async () => {
  const [database] = await replicas(1);
  const sql = `CREATE TABLE shop.queue (id BIGINT PRIMARY KEY);
    INSERT INTO shop.queue VALUES (1); ANALYZE shop.queue`;
  await migrate(database, [{ sql }]);
  const plan = async (queryable) =>
    JSON.stringify(await queryable.query('EXPLAIN DELETE FROM shop.queue WHERE id = 1'));

  expect(await plan(database)).toContain('Seq Scan');
  expect(await database.transaction(plan)).toContain('Index Scan');
});

it('listens and queries again after its connections are cut', async () => {
  const [speaker, listener] = await replicas(2);
  const heard = new Set();
  listener.listen((payload) => heard.add(payload));
  const isHeard = (payload) => () => (speaker.notify(payload), heard.has(payload));
  await expect.poll(isHeard('before')).toBe(true);
  const { connections } = listener;

  await speaker.query(
    'SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()',
  );

  await expect.poll(isHeard('after')).toBe(true);
  // So that what it has heard since is not taken for what it knew before.
  expect(listener.connections).toBeGreaterThan(connections);
});

it('does not report success for a transaction that the server rolled back', async () => {
  const [database] = await replicas(1);
  const swallowing = database.transaction((transaction) =>
    transaction.query('SELECT 1 / 0').catch(() => {}),
  );
  await expect(swallowing).rejects.toThrow(/rolled the transaction back/);
});

it("lets a migration outlast our time limit and the server's, but no other statement", async () => {
  const [admin, migrating, querying] = await replicas(3);
  const [{ name }] = await admin.query('SELECT current_database() AS name');
  await querying.query('SELECT 1');
  await admin.query(`ALTER DATABASE ${name} SET statement_timeout = '200ms'`);
  const waiting = `SELECT 1 FROM pg_stat_activity WHERE datname = current_database()
    AND wait_event = 'advisory' AND query_start < now() - interval '300ms'`;
  await admin.query('SELECT pg_advisory_lock(7)');
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'], shouldAdvanceTime: true });
  onTestFinished(() => void vi.useRealTimers());

  const migrated = migrate(migrating, [{ sql: 'SELECT pg_advisory_xact_lock(7)' }]);
  const queried = querying.query('SELECT pg_advisory_xact_lock(7)').catch(String);
  await expect.poll(() => admin.query(waiting)).toHaveLength(2);
  vi.advanceTimersByTime(3_600_000);

  expect(await queried).toContain('timeout');
  await admin.close();
  await migrated;
  expect(await migrating.query('SELECT version FROM shop.migrations')).toEqual([{ version: 1 }]);
});
