import { once } from 'node:events';
import { connect } from 'node:net';
import { Producer } from '@entente/client';
import { createEnvelope, textValue } from '@entente/contracts';
import { readSettings } from '@entente/runtime';
import { testContext } from '@entente/runtime/testing';
import { describe, expect, it, onTestFinished } from 'vitest';
import { Links } from './links.js';
import { LINK_SETTINGS } from './settings.js';

/** Serves a protocol of lines behind the guards, and records what gets through to it. */
async function serveLines(flags = {}, producer = new Producer(undefined)) {
  const context = testContext({ folder: 'unused' });
  const links = new Links(context, readSettings(LINK_SETTINGS, flags), producer);
  const seen = { lines: [], bytes: 0, links: [], closes: 0 };
  const port = await links.listen('lines', 0, '--lines-port', (link) => {
    let rest = '';
    seen.links.push(link);
    return {
      get isMidMessage() {
        return rest !== '';
      },
      onBytes(bytes) {
        const lines = (rest + bytes).split('\n');
        if (lines.includes('throw')) throw new Error('a fault in the dialect');
        rest = lines.pop();
        seen.bytes += bytes.length;
        seen.lines.push(...lines);
        return lines.length;
      },
      onClose: () => seen.closes++,
    };
  });
  onTestFinished(() => {
    links.stopInput();
    links.closeAll();
  });

  async function client() {
    const socket = connect({ host: '127.0.0.1', port, noDelay: true }).on('error', () => {});
    const closed = new Promise((resolve) => socket.resume().on('close', resolve));
    onTestFinished(() => void socket.destroy());
    await once(socket, 'connect');
    /** Resolves once the protocol has the text. */
    const deliver = async (text) => {
      const bytes = seen.bytes + text.length;
      socket.write(text);
      await expect.poll(() => seen.bytes).toBe(bytes);
    };
    return { socket, closed, deliver };
  }

  const reasons = () => context.logs.map(({ reason }) => reason).filter(Boolean);
  return { ...context, seen, client, reasons };
}

describe('a web request', () => {
  it('is closed before the dialect sees a byte of it, even if it comes in pieces', async () => {
    const { client, seen, reasons } = await serveLines();
    const [browser, other] = [await client(), await client()];

    browser.socket.write('PO');
    await other.deliver('between\n');
    browser.socket.write('ST / HTTP/1.1\r\n\r\nposted\n');
    await browser.closed;

    expect(seen.lines).toEqual(['between']);
    expect(reasons()).toEqual(['it opened like a web request']);
  });

  it('is told from text that only begins like one, or that comes later', async () => {
    const { client, seen } = await serveLines();
    const [agent, other] = [await client(), await client()];

    agent.socket.write('PO');
    await other.deliver('between\n');
    agent.socket.write('EM\nGET / HTTP/1.1\n');

    await expect.poll(() => seen.lines).toEqual(['between', 'POEM', 'GET / HTTP/1.1']);
  });
});

describe('admission', () => {
  it('refuses an address outside --legacy-networks', async () => {
    const { client, seen, reasons } = await serveLines({ legacyNetworks: '10.0.0.0/8' });

    await (
      await client()
    ).closed;

    expect(seen.links).toEqual([]);
    expect(reasons()).toEqual(['its address is not in --legacy-networks']);
  });

  it('refuses connections past the limit, until one ends', async () => {
    const { client, seen, reasons, metrics } = await serveLines({ maxLegacyConnections: '2' });
    const [first, second] = [await client(), await client()];

    await (
      await client()
    ).closed;
    await second.deliver('carries on\n');
    expect(reasons()).toEqual(['there are 2 connections already (--max-legacy-connections)']);
    expect(await metrics.metrics()).toContain('entente_legacy_connections{dialect="lines"} 2');

    first.socket.end();
    await expect.poll(() => seen.closes).toBe(1);
    await (await client()).deliver('admitted\n');
  });
});

describe('an unfinished message', () => {
  it('closes its connection after the timeout without a byte, and an idle one stays', async () => {
    const { client, clock, reasons } = await serveLines();
    const [slow, idle] = [await client(), await client()];
    await idle.deliver('whole\n');

    await slow.deliver('half');
    clock.advance(59_999);
    await slow.deliver(' and more');
    clock.advance(59_999);
    expect(reasons()).toEqual([]);
    clock.advance(1);

    await slow.closed;
    await idle.deliver('still here\n');
    expect(reasons()).toEqual([
      'a message was left unfinished for 60000 ms (--unfinished-timeout)',
    ]);
  });

  it('is not timed while the gateway itself holds the input', async () => {
    const { client, clock, seen, reasons } = await serveLines();
    const agent = await client();
    let release;
    await agent.deliver('half');

    seen.links[0].holdInput(new Promise((resolve) => (release = resolve)));
    clock.advance(600_000);
    release();

    await agent.deliver(' done\n');
    expect(reasons()).toEqual([]);
  });

  it('closes the connection that takes the total past its limit, and no other', async () => {
    const { client, seen, reasons } = await serveLines({ maxUnfinishedSize: '1KiB' });
    const [first, hoarder, small] = [await client(), await client(), await client()];
    await first.deliver('a'.repeat(600));
    await hoarder.deliver('b'.repeat(400));

    await small.deliver('c'.repeat(100));
    await hoarder.deliver('b');
    await hoarder.closed;
    await small.deliver('\n');
    await first.deliver('\n');

    expect(seen.lines.map((line) => line.length)).toEqual([100, 600]);
    expect(reasons()).toEqual(['unfinished messages exceed 1024 bytes (--max-unfinished-size)']);
  });
});

describe('a link', () => {
  it('reads no more while too much is on its way to the disk', async () => {
    const stalled = { sendBatches: () => ({ [Symbol.asyncIterator]: () => ({ next: never }) }) };
    const never = () => new Promise(() => {});
    const producer = new Producer(stalled);
    const { client, seen } = await serveLines({}, producer);
    const [agent, other] = [await client(), await client()];
    producer.submit({ envelope: createEnvelope({ content: textValue('x'.repeat(5_000_000)) }) });

    await agent.deliver('first\n');
    agent.socket.write('second\n');
    await other.deliver('marker\n');
    expect(seen.lines).toEqual(['first', 'marker']);

    await producer.close(0);
    await expect.poll(() => seen.lines).toEqual(['first', 'marker', 'second']);
  });

  it('loses only its own connection to a fault in the dialect', async () => {
    const { client, logs } = await serveLines();
    const [unlucky, other] = [await client(), await client()];

    unlucky.socket.write('throw\n');
    await unlucky.closed;

    await other.deliver('carries on\n');
    expect(logs).toContainEqual(
      expect.objectContaining({ msg: 'a legacy connection failed unexpectedly' }),
    );
  });
});
