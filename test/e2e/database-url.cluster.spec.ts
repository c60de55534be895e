import { chmodSync, chownSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createAuthority, issueCertificate } from '@entente/runtime';
import { openDatabase } from '@entente/store';
import { scratchFolder } from '@entente/store/testing';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { freePort } from '../support/free-port.js';
import { NOBODY, Postgres } from '../support/postgres.js';
import { entente } from '../support/programs.js';

const HBA = `hostnossl all clear all trust
host all clear all reject
hostssl all sealed all trust
host all sealed all reject
host all guarded all scram-sha-256
host all all all trust`;

let scratch, withTls, withoutTls;
const file = (name) => join(scratch.location.folder, name);

async function query(url, sql) {
  const database = await openDatabase({ url }, 'shop');
  return database.query(sql).finally(() => database.close());
}

beforeAll(async () => {
  scratch = await scratchFolder();
  chmodSync(file(''), 0o755);
  const authority = await createAuthority();
  const { cert, key } = await issueCertificate(authority, ['localhost']);
  const files = { ca: authority.cert, other: (await createAuthority()).cert, cert, key, hba: HBA };
  for (const [name, text] of Object.entries(files)) {
    writeFileSync(file(name), text, { mode: 0o600 });
    if (process.getuid() === 0) chownSync(file(name), NOBODY, NOBODY);
  }
  const hba = `hba_file=${file('hba')}`;
  const tls = ['ssl=on', `ssl_cert_file=${file('cert')}`, `ssl_key_file=${file('key')}`];
  withTls = await Postgres.create([hba, ...tls]);
  withoutTls = await Postgres.create([hba]);
  for (const { url } of [withTls, withoutTls])
    for (const role of ['clear', 'sealed', 'guarded'])
      await query(url, `CREATE ROLE ${role} LOGIN PASSWORD 'p@ss'`);
  await query(withoutTls.url, "CREATE DATABASE latin ENCODING 'LATIN1' TEMPLATE template0");
});

afterAll(() => Promise.all([withTls?.remove(), withoutTls?.remove(), scratch?.remove()]));

/** TLS and PLAIN stand for the two servers' ports, and @NAME for a file. */
function urlOf(text) {
  return `postgres://${text}`
    .replace('TLS', withTls.port)
    .replace('PLAIN', withoutTls.port)
    .replace(/=@(\w+)/, (_, name) => `=${file(name)}`);
}

it.each([
  ['entente@127.0.0.1:TLS/postgres', true],
  ['entente@127.0.0.1:PLAIN/postgres', false],
  ['clear@127.0.0.1:TLS/postgres', false],
  ['entente@127.0.0.1:TLS/postgres?sslmode=disable', false],
  ['entente@127.0.0.1:TLS/postgres?sslmode=allow', false],
  ['sealed@127.0.0.1:TLS/postgres?sslmode=allow', true],
  ['entente@127.0.0.1:TLS/postgres?sslmode=require', true],
  ['entente@127.0.0.1:PLAIN/postgres?sslmode=require', /offers no TLS/],
  ['entente@127.0.0.1:TLS/postgres?sslmode=require&sslrootcert=@other', /certificate/],
  ['entente@127.0.0.1:TLS/postgres?sslmode=verify-ca&sslrootcert=@ca', true],
  ['entente@127.0.0.1:TLS/postgres?sslrootcert=@other', /certificate/],
  ['entente@127.0.0.1:TLS/postgres?sslmode=verify-ca', /needs the authority/],
  ['entente@127.0.0.1:TLS/postgres?sslmode=verify-full&sslrootcert=@ca', /does not match/],
  ['entente@localhost:TLS/postgres?sslmode=verify-full&sslrootcert=@ca', true],
  ['entente@localhost:TLS/postgres?sslrootcert=system', /certificate/],
  ['entente@127.0.0.1:TLS/postgres?sslrootcert=@absent', /sslrootcert cannot be read/],
  ['guarded:p%40ss@127.0.0.1:TLS/postgres?channel_binding=require', true],
  ['guarded:p%40ss@127.0.0.1:PLAIN/postgres?channel_binding=require', /channel binding/],
  ['entente@127.0.0.1:TLS/postgres?channel_binding=require', /channel binding/],
  ['entente@127.0.0.1:PLAIN,127.0.0.1:TLS/postgres?sslmode=require', true],
])('%s uses TLS: %s', async (text, expected) => {
  const asked = query(urlOf(text), 'SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()');

  if (expected instanceof RegExp) await expect(asked).rejects.toThrow(expected);
  else expect(await asked).toEqual([{ ssl: expected }]);
});

function up(url, ...flags) {
  const ports = ['grpc', 'http', 'kqml', 'casa'].flatMap((name) => [`--${name}-port`, '0']);
  return entente(['up', '--data', file('data'), '--database-url', url, ...ports, ...flags]);
}

it.each([
  ['entente@127.0.0.1:port/postgres', 2, /--database-url: its port must be a number/],
  ['entente@127.0.0.1:PLAIN/latin', 1, /encoding is LATIN1/],
  ['entente@127.0.0.1:PLAIN/absent', 1, /"absent" does not exist/],
  ['guarded:wrong@127.0.0.1:TLS/postgres', 1, /password authentication failed/],
  ['guarded@127.0.0.1:PLAIN/postgres', 1, /password/],
  ['clear@127.0.0.1:PLAIN/postgres', 1, /permission denied/],
  ['entente@127.0.0.1:TLS/postgres?sslmode=verify-full', 1, /certificate/],
])('exits on %s, which waiting cannot cure', async (text, status, cause) => {
  expect(await up(urlOf(text)).ended).toMatchObject({
    status,
    stderr: expect.stringMatching(cause),
  });
});

it('waits for a server that is not there yet', async () => {
  const { output, child } = up(`postgres://entente@127.0.0.1:${await freePort()}/postgres`);

  await expect.poll(() => output.stderr).toMatch(/ECONNREFUSED.*waiting for the database/);
  expect(child.exitCode).toBeNull();
});

it('in secure mode, takes a remote server without TLS only if told to', async () => {
  // It leads to this machine, but is no loopback address.
  const url = urlOf('entente@0.0.0.0:PLAIN/postgres');

  expect(await up(url, '--secure').ended).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('write sslmode=disable'),
  });
  const { output } = up(`${url}?sslmode=disable`, '--secure');
  await expect.poll(() => output.stdout).toContain('Entente is ready');
});
