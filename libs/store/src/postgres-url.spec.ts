import { expect, it } from 'vitest';
import { tlsTries } from './postgres-tls.js';
import { parsePostgresUrl } from './postgres-url.js';

const at = (address, port, name = address) => ({ name, address, port });

it.each([
  ['postgres://db/shop', { sslmode: 'prefer', dbname: 'shop', servers: [at('db', 5432)] }],
  ['postgresql://a%40b:p+:#@%2F@db', { user: 'a@b', password: 'p+:#@/' }],
  ['postgres://db?password=a+b&user=c', { user: 'c', password: 'a+b' }],
  ['postgres://db/shop?ssl=true\r\n', { sslmode: 'require' }],
  ['postgres://db?sslrootcert=system&keepalives=1', { sslmode: 'verify-full' }],
  ['postgres://a:1,[::1]/shop', { servers: [at('a', 1), at('::1', 5432)] }],
  ['postgres:///shop?host=a,b&port=7', { servers: [at('a', 7), at('b', 7)] }],
  ['postgres://%2Frun%2Fpg/shop', { servers: [at('/run/pg', 5432)] }],
  ['postgres://db?hostaddr=192.0.2.1', { servers: [at('192.0.2.1', 5432, 'db')] }],
])('reads %j as libpq does', (url, meaning) => {
  expect(parsePostgresUrl(url, {})).toMatchObject(meaning);
});

it('takes from the variables what the URL leaves out', () => {
  const variables = { PGHOST: 'other', PGPORT: '7', PGSSLMODE: 'require', PGSSLROOTCERT: 'ca.pem' };

  expect(parsePostgresUrl('postgres://db?sslmode=verify-ca', variables)).toMatchObject({
    sslmode: 'verify-ca',
    sslrootcert: 'ca.pem',
    servers: [at('db', 7)],
  });
  expect(() => parsePostgresUrl('postgres://db', { PGSSLMODE: 'on' })).toThrow('PGSSLMODE must be');
});

it.each([
  ['postgres://ada:hunter2/x@db/shop', /port must be a number/],
  ['postgres://ada:hunter2%@db/shop', /percent sign/],
  ['postgres://ada:hunter2@db:99999/shop', /port must be a number/],
  ['postgres://ada:hunter2@[::1/shop', /host is malformed/],
  ['postgres://db?hunter2', /NAME=VALUE/],
  ['postgres://db?sslmode=hunter2', /sslmode must be one of/],
  ['postgres://db?ssl_mode=require', /"ssl_mode" is unknown/],
  ['postgres://db?sslrootcert=system&sslmode=require', /needs sslmode=verify-full/],
  ['mysql://db', /starts with postgres/],
])('refuses %s, without repeating a password', (url, cause) => {
  expect(() => parsePostgresUrl(url, {})).toThrow(cause);
  expect(() => parsePostgresUrl(url, {})).not.toThrow('hunter2');
});

it.each([
  ['db', [true]],
  ['127.example.org', [true]],
  ['db?sslmode=allow', [true]],
  ['localhost?hostaddr=192.0.2.1', [true]],
  ['db?sslmode=disable', [false]],
  ['localhost', [true, false]],
  ['[::1]', [true, false]],
  ['%2Frun%2Fpg?sslmode=require', [false]],
])('in secure mode, tries %s with TLS: %j', (rest, tries) => {
  const url = parsePostgresUrl(`postgres://${rest}`, {});

  expect(tlsTries(url, url.servers[0], true)).toEqual(tries);
});
