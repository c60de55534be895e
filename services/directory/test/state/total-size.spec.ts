import { expect, it } from 'vitest';
import { failsWith } from '../descriptions/harness.mjs';
import { startState } from './harness.mjs';

it("refuses what would take all agents' state past its limit, until some is deleted", async () => {
  const { state } = await startState({ maxTotalStateSize: '10KiB' });
  const put = (agent, bytes) => state.writeNode({ agent, name: 'n', data: Buffer.alloc(bytes) });
  await put('a', 4000);
  await put('b', 4000);

  await expect(put('c', 4000)).rejects.toEqual(
    failsWith('RESOURCE_EXHAUSTED', /--max-total-state-size/),
  );
  expect((await state.listNodes({ agent: 'c' })).nodes).toEqual([]);
  await put('b', 4000);
  await state.deleteState({ agent: 'a' });
  expect((await put('c', 4000)).node.length).toBe(4000);
});
