// The door: blocking calls beside the official SDK's server, and what open streams cost.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { Agent, request, type IncomingMessage } from 'node:http';
import { json, text } from 'node:stream/consumers';
import { openConnection } from '@entente/client';
import { pause } from '@entente/contracts';
import type { Deployment } from '../support/deployment.js';
import { numbered } from './load.js';
import { residentMegabytes, withPlatform, type BenchOptions } from './platform.js';
import { withProgram } from './programs.js';
import { alternating, report, reportRatio } from './report.js';
import { askFor } from './work-load.js';

const AT_ONCE = [64, 256];
const RUN_MS = 2000;
const WARM_UP_MS = 5000;
const STREAMS = 5000;
const OPENED_AT_ONCE = 100;
const HEADERS = { 'content-type': 'application/json', 'a2a-version': '1.0' };

/** Far cheaper than the official client, whose cost would hide the servers' on a shared machine. */
async function post(
  url: string,
  agent: Agent,
  method: string,
  said: string,
): Promise<IncomingMessage> {
  const message = { messageId: randomUUID(), role: 'ROLE_USER', parts: [{ text: said }] };
  const body = JSON.stringify({ jsonrpc: '2.0', id: 1, method, params: { message } });
  const sent = request(url, { method: 'POST', headers: HEADERS, agent }).end(body);
  return ((await once(sent, 'response')) as [IncomingMessage])[0];
}

async function callsPerSecond(url: string, atOnce: number, durationMs: number): Promise<number> {
  const agent = new Agent({ keepAlive: true });
  async function ask(said: string): Promise<string> {
    const answer = (await json(await post(url, agent, 'SendMessage', said))) as {
      result: { task: { artifacts: { parts: { text: string }[] }[] } };
    };
    return answer.result.task.artifacts[0]!.parts[0]!.text;
  }
  const asks = new Array<typeof ask>(atOnce).fill(ask);
  return (await askFor(durationMs, { asks }).finally(() => agent.destroy())).perSecond;
}

async function expose({ server }: Deployment): Promise<string> {
  const { transport, door, close } = openConnection(server);
  await transport.registerAgent({ name: 'echo' });
  return (await door.exposeAgent({ name: 'echo' }).finally(close)).exposure!.url;
}

export function a2aCalls({ runs }: BenchOptions): Promise<void> {
  async function compare(...urls: string[]): Promise<void> {
    for (const url of urls) await callsPerSecond(url, AT_ONCE[0]!, WARM_UP_MS);
    for (const atOnce of AT_ONCE) {
      const measures = urls.map((url) => () => callsPerSecond(url, atOnce, RUN_MS));
      const [ours, theirs] = await alternating(runs, ...measures);
      report(`${atOnce} at once, Entente on SQLite`, 'calls/s', ours!);
      report(`${atOnce} at once, the official server in memory`, 'calls/s', theirs!);
      reportRatio('Entente / the official server', ours!, theirs!);
    }
  }
  return withPlatform('single', (deployment) =>
    withProgram('a2a-agent.ts', [deployment.server], () =>
      withProgram('a2a-peer.ts', [], async (_, peerUrl) =>
        compare(await expose(deployment), peerUrl as string),
      ),
    ),
  );
}

/** Each stream has a connection and a task of its own. The agent comes only once all are open. */
function megabytesForStreams(hasServed: boolean): Promise<number> {
  return withPlatform('single', async (deployment) => {
    const [url, agent, platform] = [await expose(deployment), new Agent(), deployment.doors[0]!];
    if (hasServed)
      await withProgram('a2a-agent.ts', [deployment.server], () =>
        callsPerSecond(url, AT_ONCE[0]!, RUN_MS),
      );
    const streams: Promise<string>[] = [];
    const beforeMb = residentMegabytes(platform, 'now');
    while (streams.length < STREAMS) {
      const opening = Array.from({ length: OPENED_AT_ONCE }, (_, n) =>
        post(url, agent, 'SendStreamingMessage', numbered(streams.length + n)),
      );
      streams.push(...(await Promise.all(opening)).map((answer) => text(answer)));
    }
    await pause(1000);
    const moreMb = residentMegabytes(platform, 'now') - beforeMb;
    const events = await withProgram('a2a-agent.ts', [deployment.server], () =>
      Promise.all(streams),
    );
    if (
      !events.every((all, n) => all.includes(numbered(n)) && all.includes('TASK_STATE_COMPLETED'))
    )
      throw new Error('a stream did not get its result');
    return moreMb;
  });
}

/** A platform's heap and caches grow with its first work of any kind, so both are measured. */
export async function a2aStreams(): Promise<void> {
  report(`${STREAMS} streams, on a platform that has served calls`, 'MB more', [
    await megabytesForStreams(true),
  ]);
  report(`${STREAMS} streams, on one that has just started`, 'MB more', [
    await megabytesForStreams(false),
  ]);
}
