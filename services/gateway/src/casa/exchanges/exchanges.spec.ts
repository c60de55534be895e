import { expect, it } from 'vitest';
import { contextWithDatabase } from '../../../test/casa-database.js';
import { createExchange, keyOf, prolonged } from './exchange.js';
import { Exchanges } from './exchanges.js';

const HOUR_MS = 3_600_000;
const scope = { agentId: 'alice' };

async function open() {
  const context = await contextWithDatabase();
  const replica = () => new Exchanges(context);
  const exchanges = replica();
  return {
    ...context,
    exchanges,
    replica,
    async begin(label, performative = 'request') {
      const labels = { label, conversation: 'c' };
      const exchange = createExchange(scope, labels, { performative, label }, context.clock.now());
      await exchanges.save(exchange);
      return exchange;
    },
    async known(labels, through = exchanges) {
      const found = await through.find(labels.map((label) => keyOf(scope, label)));
      return [...found.values()].map(({ details }) => details.label).sort();
    },
  };
}

it('finds an exchange by its label in any case, within its scope only', async () => {
  const { exchanges, begin, known } = await open();
  await begin("Label\0'");

  expect(await known(["LABEL\0'", 'other'])).toEqual(["Label\0'"]);
  const elsewhere = [{ agentId: 'bob' }, { ...scope, writer: '' }];
  expect((await exchanges.find(elsewhere.map((one) => keyOf(one, "Label\0'")))).size).toBe(0);
});

it('lets one caller agree, even after the exchange is saved again', async () => {
  const { exchanges, replica, begin, clock } = await open();
  const exchange = await begin('q');

  const claims = [exchanges, exchanges, replica()].map((one) => one.claimAgreement(exchange));
  expect((await Promise.all(claims)).filter(Boolean)).toHaveLength(1);

  await exchanges.save(prolonged(exchange, clock.now() + HOUR_MS));
  expect(await exchanges.claimAgreement(exchange)).toBe(false);
  await exchanges.withdrawAgreement(exchange);
  expect(await exchanges.claimAgreement(exchange)).toBe(true);
  expect(await exchanges.claimAgreement(await begin('q'))).toBe(true);
});

it('keeps an ended exchange until its last message is safe, and spares its successor', async () => {
  const { exchanges, replica, begin, known } = await open();
  let makeSafe;
  const ended = exchanges.end(await begin('q'), new Promise((resolve) => (makeSafe = resolve)));
  expect([await known(['q']), await known(['q'], replica())]).toEqual([[], ['q']]);

  await begin('Q');
  makeSafe();
  await ended;

  expect(await known(['q'])).toEqual(['Q']);
});

it('forgets other messages before questions, by age and at the limit', async () => {
  const { exchanges, begin, known, clock, logs } = await open();
  const labels = ['question', 'statement', 'later'];
  await begin('question');
  await begin('statement', 'achieve');
  clock.advance(1);
  await begin('later', 'achieve');

  await exchanges.prune(2);
  expect(await known(labels)).toEqual(['later', 'question']);
  expect(logs).toMatchObject([{ dropped: 1, limit: 2 }]);
  clock.advance(HOUR_MS);
  await exchanges.prune(2);
  expect(await known(labels)).toEqual(['question']);
  clock.advance(24 * HOUR_MS);
  await exchanges.prune(2);
  expect(await known(labels)).toEqual([]);
});

it('keeps the latest statements in memory only, until they are answered or old', async () => {
  const { exchanges, replica, begin, known, clock } = await open();
  const labels = ['first', 'answered', 'latest'];
  await begin('first', 'inform');
  expect([await known(labels), await known(labels, replica())]).toEqual([['first'], []]);

  for (let count = 0; count < 2000; count++) await begin(`${count}`.padEnd(5000), 'inform');
  await exchanges.end(await begin('answered', 'tell'));
  await begin('latest', 'inform');
  expect(await known(labels)).toEqual(['latest']);
  clock.advance(HOUR_MS);
  expect(await known(labels)).toEqual([]);
});

it('waits while the database fails', async () => {
  const { database, begin, known, logs } = await open();
  const rename = (from, to) =>
    database.transaction((one) => one.script(`ALTER TABLE ${from} RENAME TO ${to}`));
  await rename('casa_exchanges', 'away');

  const begun = begin('q');
  await expect.poll(() => logs).toHaveLength(1);
  await rename('away', 'casa_exchanges');
  await begun;

  expect(await known(['q'])).toEqual(['q']);
});
