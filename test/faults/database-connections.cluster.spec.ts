import { migrate, openDatabase } from '@entente/store';
import { scratchDatabase } from '@entente/store/testing';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { agentWith } from '../e2e/secure/support.js';
import { Deployment } from '../support/deployment.js';
import { startPgBouncer } from '../support/pgbouncer.js';
import { Postgres } from '../support/postgres.js';
import { TcpRelay } from '../support/tcp-relay.js';

const NOTES = { sql: 'CREATE TABLE shop.notes (id BIGINT PRIMARY KEY)' };
const add = (id) => ({ sql: 'INSERT INTO shop.notes VALUES ($1)', parameters: [id] });

async function open(url) {
  const database = await openDatabase({ url }, 'shop');
  onTestFinished(() => database.close());
  await migrate(database, [NOTES]);
  return database;
}

it('sends a whole transaction of deferred writes before it hears any answer', async () => {
  const { location, remove } = await scratchDatabase();
  onTestFinished(remove);
  const url = new URL(location.url);
  const relay = await TcpRelay.to(Number(url.port));
  onTestFinished(() => relay.close());
  url.port = relay.port;
  const session = await (await open(url.href)).openSession();
  onTestFinished(() => session.close());
  const direct = await open(location.url);
  relay.loseAnswers();

  for (const id of [1, 3]) {
    const transaction = session.begin();
    transaction.defer(add(id));
    transaction.defer(add(id + 1));
    transaction.commit().catch(() => {});
  }

  await expect.poll(() => direct.query('SELECT id FROM shop.notes')).toHaveLength(4);
});

it('leaves no connection on the server of a commit that it gave up on, as a standby was away', async () => {
  const postgres = await Postgres.create(['fsync=off']);
  onTestFinished(() => postgres.remove());
  const database = await open(postgres.url);
  const sql = (text) => postgres.run('psql', '-Atq', postgres.url, '-c', text).trim();
  sql("ALTER SYSTEM SET synchronous_standby_names = 'away'");
  sql('SELECT pg_reload_conf()');
  await expect.poll(() => sql('SHOW synchronous_standby_names')).toBe('away');
  const stalled = () => sql("SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'SyncRep'");
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'], shouldAdvanceTime: true });
  onTestFinished(() => void vi.useRealTimers());

  for (const id of [1, 2, 3]) {
    const outcome = database.transaction(async (one) => one.defer(add(id))).catch(String);
    await expect.poll(stalled).toBe('1');
    vi.advanceTimersByTime(20_000);

    expect(await outcome).toContain('timeout');
    await expect.poll(stalled).toBe('0');
  }
});

describe('through PgBouncer', () => {
  async function pooled(mode) {
    const pooler = await startPgBouncer(process.env.ENTENTE_TEST_DATABASE_URL, mode);
    onTestFinished(pooler.stop);
    const deployment = await Deployment.create({ shape: 'cluster', secure: false });
    onTestFinished(() => deployment.remove());
    for (const { settings } of deployment.replicas) {
      const url = new URL(settings.databaseUrl);
      url.host = new URL(pooler.url).host;
      settings.databaseUrl = url.href;
    }
    return deployment;
  }

  it('refuses to start under transaction pooling, and says what to do', async () => {
    const [transport] = (await pooled('transaction')).transports;
    await expect(transport.start()).rejects.toThrow('set its pool_mode to session');
  });

  it('works under session pooling, through the loss of either replica', async () => {
    const deployment = await pooled('session');
    await deployment.start();
    const agent = await agentWith({ ...deployment.access, name: 'ada' });
    const texts = [];
    await agent.on('tell', ({ text }) => void texts.push(text)).start();

    for (const [index, transport] of deployment.transports.entries()) {
      await transport.end('SIGKILL');
      await agent.send({ receiver: 'ada', content: `without ${index}` });
      await transport.start();
    }

    await expect.poll(() => [...new Set(texts)]).toEqual(['without 0', 'without 1']);
  });
});
