// Outside callers at the door, who send the same message again, to any replica, until they have its end.
import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { StreamResponse, type Task } from '@a2a-js/sdk';
import type { Client } from '@a2a-js/sdk/client';
import { connect, type Agent } from '@entente/agent';
import type { Clients } from '@entente/client';
import { finishesWithin, pause, retrying } from '@entente/contracts';
import { a2aClient, lineOf, outcomeOf, saying, WebhookSink } from '../support/a2a.js';
import type { Deployment } from '../support/deployment.js';
import type { DoorCall } from './history.js';
import type { Random } from './random.js';
import type { Scene } from './senders.js';

const AGENT = 'counter';
const CALLERS = 3;
/** However much of a short run the platform is away for. */
const LEAST_CALLS = 12;
const PAUSE_MS = 150;
const SETTLE_TIMEOUT_MS = 90_000;

export class DoorLoad {
  readonly #stopping = new AbortController();
  #clients: Client[] = [];
  #sink: WebhookSink | undefined;
  #agent: Agent | undefined;
  #calling: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly scene: Scene,
    private readonly random: Random,
  ) {
    setMaxListeners(0, this.#stopping.signal);
  }

  async start({ doors }: Deployment, server: string, { door }: Clients): Promise<void> {
    this.#sink = await WebhookSink.start();
    this.#agent = await connect({ name: AGENT, server, register: false, onError: () => {} });
    await this.#agent
      .job('request', async ({ id, text }, job) => {
        this.scene.history.doorCalls.find(({ key }) => key === text)!.requestIds.push(id);
        return (await job.askBack('confirm', text)).text;
      })
      .start();
    await door.exposeAgent({ name: AGENT });
    const urls = doors.map(
      ({ settings }) => `http://127.0.0.1:${settings.httpPort}/a2a/default/${AGENT}/`,
    );
    this.#clients = await Promise.all(urls.map((url) => a2aClient(url)));
    this.#calling = Promise.all(Array.from({ length: CALLERS }, () => this.#keepCalling()));
  }

  /** Gives the last calls time to end, and the webhooks to be posted. */
  async finish(): Promise<void> {
    await finishesWithin(SETTLE_TIMEOUT_MS, this.#calling);
    const { doorCalls } = this.scene.history;
    const deadline = AbortSignal.timeout(SETTLE_TIMEOUT_MS);
    for (; !deadline.aborted; await pause(100)) {
      for (const { path, body } of this.#sink!.posts.splice(0))
        doorCalls
          .find(({ key }) => path === `/${key}`)!
          .posts.push(lineOf(StreamResponse.fromJSON(body)));
      if (doorCalls.every(({ posts }) => posts.includes('COMPLETED'))) return;
    }
  }

  async stop(): Promise<void> {
    this.#stopping.abort();
    this.#sink?.close();
    await this.#agent?.close({ graceMs: 0 });
  }

  async #keepCalling(): Promise<void> {
    const { history, finishing } = this.scene;
    for (; !finishing.aborted || history.doorCalls.length < LEAST_CALLS; await pause(PAUSE_MS)) {
      const key = `call-${history.doorCalls.length}`;
      const call: DoorCall = { key, answer: randomUUID(), taskIds: [], requestIds: [], posts: [] };
      history.doorCalls.push(call);
      // The checker finds a call that never ended.
      await this.#make(call).catch(() => {});
    }
  }

  async #make(call: DoorCall): Promise<void> {
    const { signal } = this.#stopping;
    const atAnyDoor = <T>(act: (client: Client) => Promise<T>): Promise<T> =>
      retrying(signal, () => act(this.random.pick(this.#clients)), { isRetryable: () => true });
    const webhook = { taskPushNotificationConfig: { url: this.#sink!.url + call.key } };
    const request = saying(call.key, {}, webhook);
    await atAnyDoor(async (client) => {
      for await (const { payload } of client.sendMessageStream(request, { signal }))
        if (payload?.$case === 'task') call.taskIds.push(payload.value.id);
    });
    const answer = saying(call.answer, { taskId: call.taskIds[0] });
    call.outcome = outcomeOf(await atAnyDoor((client) => client.sendMessage(answer, { signal })));
    const again = await atAnyDoor((client) => client.sendMessage(request, { signal }));
    call.taskIds.push((again as Task).id);
  }
}
