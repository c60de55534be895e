import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { openConnection } from '@entente/client';
import { createEnvelope, textValue } from '@entente/contracts';
import { expect, it, onTestFinished } from 'vitest';
import pg from 'pg';
import { Deployment } from '../support/deployment.js';
import { Postgres } from '../support/postgres.js';

const MARKERS = Array.from({ length: 20 }, (_, n) => `marker-${n}-end`);

async function connectTo(deployment) {
  const { transport, close } = openConnection(deployment.server);
  onTestFinished(close);
  await transport.registerAgent({ name: 'ada' });
  const send = (text) =>
    transport.sendMessage({
      envelope: createEnvelope({ performative: 'tell', receiver: 'ada', content: textValue(text) }),
    });
  return { transport, send };
}

/** A line per call. One that another thread interrupts counts where it began, or for a sync, where it ended. */
function callsIn(trace) {
  const syncing = new Map();
  return trace.split('\n').map((line) => {
    const [, thread, call = ''] = /^(\d+) +(.*)/.exec(line) ?? [];
    const begun = /^(f(?:data)?sync\(.*) <unfinished/.exec(call);
    if (begun) syncing.set(thread, begun[1]);
    return call.replace(/^<\.\.\. f(data)?sync resumed>/, () => syncing.get(thread));
  });
}

/** The markers that reached a socket, or were acknowledged, before their write to the log was synced. */
function exposedEarly(calls, ids) {
  return MARKERS.filter((marker, n) => {
    const written = calls.findIndex(
      (call) => /pwrite\w*\(\d+<.*transport\.sqlite-wal>/.test(call) && call.includes(marker),
    );
    const synced = calls.findIndex(
      (call, at) => at > written && /f(data)?sync\(\d+<.*transport\.sqlite-wal>\) += 0/.test(call),
    );
    const firstOut = (text) =>
      calls.findIndex((call) => /write\w*\(\d+<(socket|TCP)/.test(call) && call.includes(text));
    // On the wire, a receipt's id is followed by the tag of its time, which is byte 16.
    return (
      written < 0 ||
      synced < 0 ||
      !(firstOut(marker) > synced && firstOut(`${ids[n]}\\20`) > synced)
    );
  });
}

// Killing a process leaves its writes in the kernel's cache, so only the system calls can show this.
it('promise 1: on SQLite, the sync comes before the receipt and before the delivery', async () => {
  expect(spawnSync('strace', ['-V']).error, 'strace must be installed').toBeUndefined();
  const deployment = await Deployment.create({ shape: 'single' });
  onTestFinished(() => deployment.remove());
  const [up] = deployment.transports;
  const trace = join(up.settings.data, 'trace');
  up.command = [
    'strace',
    '-D',
    '-f',
    '-y',
    '-s',
    '8192',
    '-e',
    'trace=write,writev,pwrite64,fsync,fdatasync',
    '-o',
    trace,
    ...up.command,
  ];
  await deployment.start();
  const { transport, send } = await connectTo(deployment);
  // Ids of several digits cannot be mistaken for other bytes.
  await Promise.all(Array.from({ length: 1000 }, () => send('')));
  await transport.purgeInbox({ agent: 'ada' });
  const stream = transport.receiveMessages({ agent: 'ada' })[Symbol.asyncIterator]();
  await stream.next();

  const ids = [];
  for (const marker of MARKERS)
    ids.push((await Promise.all([send(marker), stream.next()]))[0].receipt.messageId);
  await stream.return();
  await deployment.stop();

  const calls = callsIn(readFileSync(trace, 'latin1'));
  expect(exposedEarly(calls, ids)).toEqual([]);
  expect(
    exposedEarly(
      calls.filter((call) => !/^f(data)?sync/.test(call)),
      ids,
    ),
  ).toEqual(MARKERS);
});

it('promise 1: on PostgreSQL, a receipt waits for the flush, even where the default is not to', async () => {
  const postgres = await Postgres.create();
  onTestFinished(() => postgres.remove());
  const admin = new pg.Client(postgres.url);
  await admin.connect();
  // Left to itself, this server would flush ten seconds after it has answered.
  for (const setting of [
    'synchronous_commit = off',
    "wal_writer_delay = '10s'",
    'autovacuum = off',
  ])
    await admin.query(`ALTER SYSTEM SET ${setting}`);
  await admin.query('SELECT pg_reload_conf()');
  await admin.end();
  const deployment = await Deployment.create({
    shape: 'cluster',
    serverUrl: postgres.url,
    replicas: 1,
  });
  onTestFinished(() => deployment.remove());
  await deployment.start();
  const { transport, send } = await connectTo(deployment);

  for (const marker of MARKERS) await send(marker);
  // What is not flushed is only in the server's memory, and a crash loses it.
  await postgres.stop('crash');
  await postgres.start();

  const read = async () =>
    (await transport.peekInbox({ agent: 'ada' })).deliveries.map(
      ({ message }) => message.envelope.content.text,
    );
  await expect.poll(read).toEqual(MARKERS);
});
