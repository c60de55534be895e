import { expect, it, onTestFinished, vi } from 'vitest';
import { locationOfSpace, migrate, openDatabase } from './index.js';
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

async function sharing(connections, url = (own) => own) {
  const { location, remove } = await scratchDatabase();
  onTestFinished(remove);
  const base = { url: url(location.url), shared: { name: 'shared', connections } };
  const databases = await Promise.all([
    openDatabase(base, 'shop'),
    openDatabase(base, 'gate'),
    openDatabase(locationOfSpace(base, 'a'.repeat(12)), 'shop'),
  ]);
  onTestFinished(() => Promise.all(databases.map((database) => database.close())));
  return databases;
}

it('keeps schemas, spaces and listeners to the connections that they share', async () => {
  const databases = await sharing(3);
  const heard = new Set();
  const processes = new Set();
  const note = async (queryable) =>
    processes.add((await queryable.query('SELECT pg_backend_pid() AS id'))[0].id);

  await Promise.all(
    databases.flatMap((database, index) => {
      database.listen((payload) => heard.add(`${index} heard ${payload}`));
      // Each holds a connection while it waits for another.
      const work = () => database.transaction((own) => note(own).then(() => note(databases[1])));
      return index === 1 ? [] : Array.from({ length: 20 }, index ? work : () => note(database));
    }),
  );

  expect(processes.size).toBe(3);
  await expect
    .poll(() => (databases.forEach((one, index) => one.notify(`${index}`)), [...heard].sort()))
    .toEqual(['0 heard 0', '1 heard 1', '2 heard 2']);
  expect(databases[0].connections).toBe(3);
});

it('makes do with the connections that it has while the server is full', async () => {
  const [admin] = await replicas(1);
  const role = `limited_${process.pid}`;
  await admin.query(`CREATE ROLE ${role} LOGIN PASSWORD 'limited' CONNECTION LIMIT 1`);
  onTestFinished(() => admin.query(`DROP ROLE ${role}`));
  const [database] = await sharing(3, (url) =>
    String(Object.assign(new URL(url), { username: role, password: 'limited' })),
  );
  await database.query('SELECT 1');

  const work = () => database.transaction((own) => own.query('SELECT 1 AS n FROM pg_sleep(0.2)'));

  expect(await Promise.all([work(), work()])).toEqual([[{ n: 1 }], [{ n: 1 }]]);
});
