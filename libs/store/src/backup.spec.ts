import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { backUp, migrate, openDatabase } from './index.js';
import { scratchFolder } from './testing.js';

const SCHEMAS = ['first', 'second', 'third'];
/** Counts up in each file in turn, and fails if it ever has to wait for a lock. */
const COUNTER = `
  const { DatabaseSync } = require('@photostructure/sqlite');
  const files = process.argv.slice(1).map((path) => new DatabaseSync(path));
  for (let n = 1; ; n++) {
    for (const file of files) file.exec('PRAGMA synchronous = FULL; UPDATE counter SET n = ' + n);
    if (n === 1) console.log('counting');
  }`;

async function withDatabase(folder, schema, work) {
  const database = await openDatabase({ folder }, schema);
  return work(database).finally(() => database.close());
}

it('copies all files as of one moment, and holds up no writer', async () => {
  const { location, remove } = await scratchFolder();
  const { folder } = location;
  onTestFinished(remove);
  const sql = 'CREATE TABLE counter (n BIGINT); INSERT INTO counter VALUES (0)';
  for (const schema of SCHEMAS)
    await withDatabase(folder, schema, (one) => migrate(one, [{ sql }]));
  const paths = SCHEMAS.map((schema) => join(folder, `${schema}.sqlite`));
  const writer = spawn(process.execPath, ['-e', COUNTER, ...paths]);
  const closed = once(writer, 'close');
  onTestFinished(() => writer.kill('SIGKILL') && closed);
  await once(writer.stdout, 'data');

  const copies = [];
  for (let round = 0; round < 15; round++) {
    const copy = join(folder, `copy-${round}`);
    await backUp(folder, SCHEMAS, copy);
    const read = (schema) =>
      withDatabase(copy, schema, (one) => one.query('SELECT n FROM counter'));
    copies.push((await Promise.all(SCHEMAS.map(read))).map(([{ n }]) => n));
  }

  const isTorn = ([first, second, third]) => first < second || second < third || first > third + 1;
  expect(copies.filter(isTorn)).toEqual([]);
  expect(copies.at(-1)[0]).toBeGreaterThan(copies[0][0]);
  expect(writer.exitCode).toBeNull();
});
