import { createEnvelope } from '@entente/contracts';
import { expect, it } from 'vitest';
import { taskResult } from './task-result.js';

function resultOf(json) {
  const envelope = createEnvelope({ performative: 'reply', content: { json } });
  const status = { kind: 'EVENT_KIND_ENDED', message: { envelope } };
  return taskResult({ id: '1', state: 'TASK_STATE_COMPLETED', status, openSteps: [] })
    .structuredContent;
}

it('gives data once, as the result', () => {
  expect(resultOf('{"a": 1.0}')).toEqual({ task_id: '1', state: 'completed', result: { a: 1 } });
});

it.each(['[12345678901234567890]', '[0.1234567890123456789]'])('gives %s only as text', (json) => {
  expect(resultOf(json)).toEqual({ task_id: '1', state: 'completed', text: json });
});
