import { expect, it, onTestFinished } from 'vitest';
import { scratchStore } from './testing.js';
import { hasSchema, withSchema } from './with-schema.js';

it('makes a schema that is missing, and leaves that of an older release as it is', async () => {
  const { location, remove } = await scratchStore();
  onTestFinished(remove);
  const older = { name: 'notes', migrations: [{ sql: 'CREATE TABLE notes.one (id BIGINT)' }] };
  const newer = { ...older, migrations: [...older.migrations, { sql: 'DROP TABLE notes.one' }] };
  const read = (schema: typeof older): Promise<unknown[]> =>
    withSchema(location, schema, (transaction) => transaction.query('SELECT id FROM notes.one'));
  expect(await hasSchema(location, 'notes')).toBe(false);

  await read(older);

  expect(await hasSchema(location, 'notes')).toBe(true);
  await expect(read(newer)).rejects.toThrow('upgrade the platform first');
  expect(await read(older)).toEqual([]);
});
