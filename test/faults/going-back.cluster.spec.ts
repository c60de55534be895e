import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Deployment } from '../support/deployment.js';
import { Postgres } from '../support/postgres.js';
import { entente } from '../support/programs.js';
import { faultsOf, runRewind } from './going-back.js';

async function start(secure, proxy = false) {
  const postgres = await Postgres.create(['fsync=off']);
  onTestFinished(() => postgres.remove());
  const deployment = await Deployment.create({
    shape: 'cluster',
    serverUrl: postgres.url,
    secure,
    proxy,
  });
  onTestFinished(() => deployment.remove());
  await deployment.start();
  const copy = async (role) => {
    const made = await postgres.copy(role);
    onTestFinished(() => made.remove());
    return made;
  };
  const sql = (text, url = postgres.url) => postgres.run('psql', '-Atq', url, '-c', text).trim();
  const keys = async () =>
    (await deployment.get(deployment.namings[0], '/.well-known/jwks.json')).text;
  return { postgres, deployment, copy, sql, keys };
}

describe('nothing that is accepted after the store has gone back is lost', () => {
  it('by the promotion of a standby that lags, under running services', async () => {
    const { postgres, deployment, copy, sql } = await start(false);
    const standby = await copy('standby');
    await standby.start();

    const result = await runRewind(deployment, async () => {
      const caughtUp = `SELECT pg_last_wal_replay_lsn() >= '${sql('SELECT pg_current_wal_lsn()')}'`;
      await expect.poll(() => standby.run('psql', '-Atq', 'postgres', '-c', caughtUp)).toBe('t\n');
      await standby.stop('orderly');
      return async () => {
        await postgres.replaceBy(standby);
        sql('SELECT pg_promote()');
      };
    });

    expect(faultsOf(result)).toEqual([]);
    expect(result.sends).toHaveLength(40);
  });

  it.each(['a base backup', 'a dump'])('by %s, with new signing keys', async (way) => {
    const { postgres, deployment, copy, sql, keys } = await start(true);
    const { databaseUrl } = deployment.transports[0].settings;
    const before = JSON.parse(await keys()).keys;

    const result = await runRewind(deployment, async () => {
      const backup = way === 'a dump' ? undefined : await copy('backup');
      const dump = join(tmpdir(), `entente-dump-${postgres.port}`);
      onTestFinished(() => rm(dump, { force: true }));
      if (!backup) postgres.run('pg_dump', '--clean', `--file=${dump}`, databaseUrl);
      return async () => {
        await deployment.crash();
        if (backup) await postgres.replaceBy(backup);
        else sql(`\\i ${dump}`, databaseUrl);
        await deployment.start();
      };
    });

    expect(faultsOf(result)).toEqual([]);
    expect(result.sends).toHaveLength(30);
    for (const { kid } of before) expect(await keys()).not.toContain(kid);
  });
});

it('changes nothing after a crash of PostgreSQL that running services saw lose nothing', async () => {
  const { postgres, deployment, sql, keys } = await start(true, true);
  const before = await keys();

  const result = await runRewind(
    deployment,
    async () => async () => {
      await postgres.stop('crash');
      await postgres.start();
    },
    false,
  );

  expect(faultsOf(result)).toEqual([]);
  expect(await keys()).toBe(before);
  // The proxy finds out at its next write.
  const protect = entente(
    ['proxy', 'protect', 'vault', '--casa-rules', '--as', 'vault'],
    deployment.env,
  );
  expect(await protect.ended).toMatchObject({ status: 0 });
  const skipped = 'SELECT casa_floor > 0 FROM proxy.head';
  const { databaseUrl } = deployment.transports[0].settings;
  await expect.poll(() => sql(skipped, databaseUrl)).toBe('t');
  expect(deployment.stderr()).not.toContain('has been restored');
});
