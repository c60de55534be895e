import { expect, it } from 'vitest';
import { failure, MiB, startState } from './harness.mjs';

const agent = 'ann';

it('keeps each type exactly, in order of creation', async () => {
  const { state } = await startState();
  const changes = [
    { booleanValue: false },
    { stringValue: 'nul\0 "é"' },
    { intValue: 0 },
    { longValue: '9007199254740993' },
    { floatValue: NaN },
    { doubleValue: -0 },
  ].map((value, index) => ({ key: ['z', '__proto__', '3', '2', 'A', 'a'][index], value }));

  await state.setProperties({ agent, changes: [{ key: 'gone', value: { intValue: 1 } }] });
  const { version } = await state.setProperties({ agent, changes: [...changes, { key: 'gone' }] });

  expect((await state.getProperties({ agent })).properties).toEqual(
    changes.map((change) => ({ ...change, version })),
  );
  expect((await state.getProperties({ agent, keys: ['a', 'b'] })).properties).toHaveLength(1);
  expect(await state.deleteState({ agent })).toEqual({ existed: true });
  expect(await state.getProperties({ agent })).toEqual({ properties: [] });
});

it.each([
  [{ key: 'a', expectedVersion: 7 }, 'ABORTED', 'has version 0'],
  [{ key: '' }, 'INVALID_ARGUMENT', 'key is missing'],
  [{ key: 'a', value: {} }, 'INVALID_ARGUMENT', 'has no type'],
  [{ key: 'a', value: { longValue: '9223372036854775808' } }, 'INVALID_ARGUMENT', '64-bit'],
  [{ key: 'a', value: { stringValue: 'x'.repeat(MiB) } }, 'RESOURCE_EXHAUSTED', 'in nodes'],
])('sets none if one is refused (%#)', async (bad, code, message) => {
  const { state } = await startState();
  const changes = [{ key: 'fine', value: { intValue: 1 } }, bad];

  await expect(state.setProperties({ agent, changes })).rejects.toMatchObject(
    failure(code, message),
  );
  expect(await state.getProperties({ agent })).toEqual({ properties: [] });
});
