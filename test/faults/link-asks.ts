// Tasks for a linked A2A agent, which the run serves itself. It remembers what it is sent, but
// removes no repeats, and its result names the task that gave it.
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import { connect, type Agent } from '@entente/agent';
import type { Clients } from '@entente/client';
import { finishesWithin, pause, retrying } from '@entente/contracts';
import type { LinkAsk } from './history.js';
import type { Scene } from './senders.js';

const LINK = 'partner';
/** However much of a short run the platform is away for. */
const LEAST_ASKS = 6;
const PAUSE_MS = 400;
/** So that faults find a message on its way. */
const ANSWER_MS = 100;
const SETTLE_TIMEOUT_MS = 90_000;

interface RpcCall {
  id: number;
  params: { id: string; message?: { messageId: string; parts: [{ text: string }] } };
}

export class LinkLoad {
  readonly #stopping = new AbortController();
  readonly #server = createServer((request, response) => {
    const answer = request.method === 'GET' ? this.#card() : json(request).then(this.#answer);
    Promise.resolve(answer).then(
      (body) => response.setHeader('content-type', 'application/json').end(JSON.stringify(body)),
      () => response.destroy(),
    );
  });
  #asker: Agent | undefined;
  #asking: Promise<unknown> = Promise.resolve();

  constructor(private readonly scene: Scene) {}

  async start(server: string, { door }: Clients): Promise<void> {
    await once(this.#server.listen(0, '127.0.0.1'), 'listening');
    await door.linkAgent({ name: LINK, url: this.#url });
    this.#asker = await connect({ name: 'link-asker', server, register: false, onError: () => {} });
    this.#asking = this.#keepAsking(this.#asker);
  }

  async finish(): Promise<void> {
    await finishesWithin(SETTLE_TIMEOUT_MS, this.#asking);
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    this.#server.close().closeAllConnections();
    await this.#asker?.close({ graceMs: 0 });
  }

  get #url(): string {
    return `http://127.0.0.1:${(this.#server.address() as AddressInfo).port}/`;
  }

  #card(): object {
    const rpc = { url: this.#url, protocolBinding: 'JSONRPC', protocolVersion: '1.0' };
    return { name: LINK, supportedInterfaces: [rpc] };
  }

  readonly #answer = async (call: unknown): Promise<object> => {
    const { id, params } = call as RpcCall;
    if (!params.message) {
      const artifacts = [{ artifactId: 'result', parts: [{ text: params.id }] }];
      const result = { id: params.id, status: { state: 'TASK_STATE_COMPLETED' }, artifacts };
      return { jsonrpc: '2.0', id, result };
    }
    const { messageId, parts } = params.message;
    const { key, messageIds } = this.scene.history.linkAsks.find(
      ({ key }) => key === parts[0].text,
    )!;
    const task = {
      id: `${key} ${messageIds.push(messageId)}`,
      status: { state: 'TASK_STATE_WORKING' },
    };
    await pause(ANSWER_MS);
    return { jsonrpc: '2.0', id, result: { task } };
  };

  async #keepAsking({ tasks }: Agent): Promise<void> {
    const { history, finishing } = this.scene;
    const { signal } = this.#stopping;
    for (; !finishing.aborted || history.linkAsks.length < LEAST_ASKS; await pause(PAUSE_MS)) {
      const ask: LinkAsk = { key: `ask-${history.linkAsks.length}`, messageIds: [] };
      history.linkAsks.push(ask);
      ask.reply = await retrying(signal, async () => {
        const task = await tasks.start({ receiver: LINK, content: ask.key }, { key: ask.key });
        return (await task.result()).text;
      }).catch(String);
    }
  }
}
