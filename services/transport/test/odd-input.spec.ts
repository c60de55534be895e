// A statement that fails ends the log, and with it everyone's streams. So no input may make one fail.
import { randomBytes } from 'node:crypto';
import {
  methodName,
  serviceDefinition,
  serviceSchema,
  TRANSPORT_SERVICE,
} from '@entente/contracts';
import { expect, it } from 'vitest';
import { note, startHub } from './harness.mjs';

const TEXTS = ['a\0b', randomBytes(3000).toString('hex'), '9'.repeat(30), '-1', '__proto__'];
const NUMBERS = [-(2 ** 63), -1, 2 ** 31, 2 ** 53 - 1, 2 ** 63 - 1024];

/** Copies of the request, each with one field at an extreme. */
function* oddOnes(type, request, depth = 0) {
  for (const field of type.fieldsArray) {
    const { name, resolvedType: inner, repeated, map } = field;
    const usual = repeated ? request[name]?.[0] : request[name];
    const scalars = field.type === 'string' ? TEXTS : /int/.test(field.type) ? NUMBERS : [];
    const values =
      inner?.fieldsArray && depth < 3 ? oddOnes(inner, usual ?? {}, depth + 1) : scalars;
    for (const value of values)
      yield { ...request, [name]: map ? { [value]: value } : repeated ? [value] : value };
  }
}

it('ends no stream for a call with any one field at an extreme', async () => {
  const hub = await startHub({}, 'ada', 'bob');
  const envelope = note('ada', 'hello', { sender: 'bob' });
  await hub.api.sendMessage({ envelope });
  const inboxId = (await hub.api.listInboxes({ agent: 'ada' })).inboxes[0].id;
  await hub.restart(1000);
  await hub.api.registerAgent({ name: 'bystander' });
  const bystander = await hub.open('bystander');
  const options = { deadLetterIfRefused: true };
  const usual = {
    ...{ agent: 'ada', name: 'ada', inboxId, envelope, options, producerId: 'p', sequence: 1 },
    messages: [{ envelope, options }],
    settlements: [{ inboxId, positions: [1], outcome: 'OUTCOME_RETRY', acceptedUntilMs: 1 }],
    subscriptions: [{ pattern: '(never . *)' }],
  };
  const api = hub.apiFor({ service: 'secure-proxy' });
  const failures = [];

  for (const [rpc, method] of Object.entries(serviceDefinition(TRANSPORT_SERVICE))) {
    const type = serviceSchema(TRANSPORT_SERVICE).methods[rpc].resolvedRequestType;
    for (const odd of oddOnes(type, usual)) {
      const request = method.requestDeserialize(method.requestSerialize(odd));
      const signal = AbortSignal.timeout(5000);
      try {
        if (request.waitMs > 0) continue;
        const sent = method.requestStream ? [request] : request;
        const answer = await api[methodName(rpc)](method.requestStream ? asStream(sent) : sent, {
          signal,
        });
        if (method.responseStream) for await (const _ of answer) if (!method.requestStream) break;
      } catch ({ code, message }) {
        if (code === 'UNAVAILABLE' || code === 'INTERNAL') failures.push(`${rpc}: ${message}`);
      }
    }
    await hub.api.setProtection({ name: 'ada' }).catch(() => {});
    await hub.api.registerAgent({ name: 'ada' });
  }
  await hub.passTime(2000);

  expect(failures).toEqual([]);
  await hub.send('bystander', 'still there');
  expect(await bystander.take()).toHaveLength(1);
});

async function* asStream(requests) {
  yield* requests;
}
