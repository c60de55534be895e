import { once } from 'node:events';
import { createServer } from 'node:http2';
import { openConnection } from '@entente/client';
import { createEnvelope } from '@entente/contracts';
import { network } from '@entente/runtime';
import { expect, it, onTestFinished } from 'vitest';
import { Authoriser } from './authoriser.js';

const ALLOW = Buffer.from([0, 0, 0, 0, 2, 8, 1]);
const MAIL = { envelope: createEnvelope({ performative: 'tell' }) };

/** A gRPC server that answers only when it is told to. */
async function slowServer() {
  const seen = { calls: [], pings: 0, connections: 0 };
  const server = createServer()
    .on('session', (session) => (seen.connections++, session.on('ping', () => seen.pings++)))
    .on('stream', (stream) => seen.calls.push(stream.on('error', () => {}).resume()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  function allow(stream) {
    stream.respond({ 'content-type': 'application/grpc' }, { waitForTrailers: true });
    stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': 0 })).end(ALLOW);
  }
  return { address: `127.0.0.1:${server.address().port}`, seen, allow };
}

function deciderAt({ address }, timeout) {
  const authoriser = new Authoriser({ address, timeout }, [network.parse('127.0.0.0/8')]);
  onTestFinished(() => authoriser.close());
  return () => authoriser.decide('vault', MAIL, new AbortController().signal);
}

it("sends no pings, which a server on gRPC's defaults would hang up on", async () => {
  const [theirs, ours] = [await slowServer(), await slowServer()];
  const decided = deciderAt(theirs, 30_000)();
  await expect.poll(() => theirs.seen.calls).toHaveLength(1);
  const platform = openConnection(ours.address);
  onTestFinished(platform.close);
  platform.ping().catch(() => {});

  await expect.poll(() => ours.seen.pings).toBe(1);
  theirs.allow(theirs.seen.calls[0]);
  ours.seen.calls[0].close();

  expect(await decided).toMatchObject({ status: 0 });
  expect(theirs.seen.pings).toBe(0);
});

it('dials again after a call that got no answer, since the connection may be dead', async () => {
  const server = await slowServer();
  const decide = deciderAt(server, 200);

  for (const decision of [await decide(), await decide()])
    expect(decision.explanation).toContain('did not answer');

  await expect.poll(() => server.seen.connections).toBe(2);
});
