import { createEnvelope, overLimit, textValue } from '@entente/contracts';
import { expect, it } from 'vitest';
import { readTask, waitFor } from './tasks.js';

const envelope = createEnvelope({ content: textValue('x'.repeat(100_000)) });
const status = { number: 2, state: 'TASK_STATE_COMPLETED', message: { envelope } };
const working = { id: '7', state: 'TASK_STATE_WORKING', status: { number: 1 } };
const tasks = {
  getTask: async () => ({ task: { id: '7', state: status.state, status } }),
  async *watchTask() {
    yield { events: [status] };
  },
};
const callWith = (roomBytes) => ({
  caller: { tasks },
  signal: new AbortController().signal,
  progress() {},
  hold(bytes) {
    if (bytes > roomBytes) throw overLimit('there is no room');
  },
});

it.each([
  ['read', (call) => readTask(call, '7')],
  ['waited for', (call) => waitFor(call, working, 1)],
])(
  'counts the whole of a reply that is %s, and names the task if it has no room',
  async (_, get) => {
    expect((await get(callWith(200_000))).status).toBe(status);
    await expect(get(callWith(50_000))).rejects.toThrow(/no room.*get_task with task_id "7"/);
  },
);
