import { expect, it } from 'vitest';
import { a2aClient, lineOf, linesOf, outcomeOf, saying } from '../../support/a2a.js';
import { aborted, gate, numbers } from '../sdk/support.js';
import { doorPlatform, painter, webhookSink } from './support.js';

const platform = doorPlatform({}, false, { replicas: 2, transportReplicas: 1 });

function urlsOf(name) {
  return platform.deployment.doors.map(
    ({ settings }) => `http://127.0.0.1:${settings.httpPort}/a2a/default/${name}/`,
  );
}

async function clientsOf(name, handler) {
  await platform.serve(name, handler, { onError: () => {} });
  return Promise.all(urlsOf(name).map((url) => a2aClient(url)));
}

it('runs once a message that both replicas get, and watches and cancels it at either', async () => {
  const [signals, begun] = [[], gate()];
  const [one, other] = await clientsOf(
    'slow',
    (_, { signal }) => (signals.push(signal), begun.open(), aborted(signal)),
  );
  const request = saying('go', {}, { returnImmediately: true });

  const [{ id }, repeat] = await Promise.all([
    one.sendMessage(request),
    other.sendMessage(request),
  ]);
  await begun.opened;
  const stream = other.resubscribeTask({ id });
  await stream.next();
  await one.cancelTask({ id });

  expect(repeat.id).toBe(id);
  expect((await linesOf(stream)).at(-1)).toMatch(/^CANCELED/);
  await expect.poll(() => signals.map((signal) => signal.aborted)).toEqual([true]);
  const keys = await Promise.all(
    urlsOf('slow').map(async (url) => (await fetch(`${url}.well-known/jwks.json`)).json()),
  );
  expect(keys[0]).toEqual(keys[1]);
});

it('posts each event once, whichever replica took the webhook', async () => {
  const [clients, sink] = [await clientsOf('echo', ({ text }) => text), await webhookSink()];
  const webhook = { taskPushNotificationConfig: { url: sink.url, token: 't' } };

  await Promise.all(
    numbers(40).map((n) => clients[n % 2].sendMessage(saying(`${n}`, {}, webhook))),
  );

  await expect.poll(() => sink.lines.filter((line) => line === 'COMPLETED').length).toBe(40);
  expect(sink.lines.filter((line) => line.startsWith('artifact')).sort()).toEqual(
    numbers(40)
      .map((n) => `artifact ${n}`)
      .sort(),
  );
  expect(sink.posts[0].headers['x-a2a-notification-token']).toBe('t');
});

it('goes on with a task and a failing webhook after kill -9 of everything', async () => {
  const [[one, other], sink] = [await clientsOf('painter', painter), await webhookSink()];
  sink.status = 500;
  const request = saying('door', {}, { taskPushNotificationConfig: { url: sink.url } });
  const { id } = await one.sendMessage(request);
  await expect.poll(() => sink.refusals).toBeGreaterThan(1);

  await platform.deployment.crash();
  sink.status = 200;
  await platform.deployment.start();

  expect((await other.sendMessage(request)).id).toBe(id);
  const stream = one.resubscribeTask({ id });
  expect(lineOf((await stream.next()).value)).toBe('task INPUT_REQUIRED Which colour?');
  expect(outcomeOf(await other.sendMessage(saying('red', { taskId: id })))).toBe(
    'COMPLETED red door',
  );
  expect((await linesOf(stream)).slice(-2)).toEqual(['artifact red door', 'COMPLETED']);
  await expect.poll(() => sink.lines.at(-1)).toBe('COMPLETED');
  expect(sink.lines.filter((line) => !line.startsWith('WORKING'))).toEqual([
    'task SUBMITTED',
    'INPUT_REQUIRED Which colour?',
    'artifact red door',
    'COMPLETED',
  ]);
});
