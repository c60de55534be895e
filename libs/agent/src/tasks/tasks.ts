import { randomUUID } from 'node:crypto';
import { Batcher, TaskFollower } from '@entente/client';
import {
  envelopeBytes,
  pages,
  type StartResult,
  type TasksClient,
  type TaskStart,
} from '@entente/contracts';
import type { CallChains } from '../asking/call-chains.js';
import { arrayOf, checkOptions, checkText, checkTime, oneOf, type Checks } from '../checks.js';
import { type Draft } from '../messages/draft.js';
import { closedError, type Session } from '../session/session.js';
import { activeTraceparent } from '../session/tracing.js';
import { toRequest } from './request.js';
import { Task, type TaskCalls } from './task.js';
import { TASK_STATES, toWireState, type StartOptions, type TaskFilter } from './types.js';

const FILTER_FIELDS: Checks<TaskFilter> = {
  state: (name, state) => arrayOf(oneOf(...TASK_STATES))(name, [state].flat()),
  asker: checkText,
  receiver: checkText,
  parentId: checkText,
  conversationId: checkText,
  key: checkText,
  updatedSince: checkTime,
};

/** The agent's tasks: requests that outlive its process, and their receivers'. */
export class Tasks {
  readonly #calls: TaskCalls;
  readonly #chains: CallChains;
  readonly #starts: Batcher<TaskStart, StartResult>;

  /** @internal */
  constructor(session: Session, client: TasksClient, chains: CallChains) {
    this.#calls = {
      session,
      client,
      follower: new TaskFollower(client, session.closed, closedError),
    };
    this.#chains = chains;
    this.#starts = new Batcher(
      async (starts) => (await session.call((call) => client.startTasks({ starts }, call))).results,
    );
  }

  /** Resolves once the task is on disk. The performative is `request` unless one is given. */
  async start<Result = unknown>(
    message: Draft | string,
    options: StartOptions = {},
  ): Promise<Task<Result>> {
    const { key, dueAt } = checkOptions('start', options, { key: checkText, dueAt: checkTime });
    if (key === '') throw new TypeError('"key" must not be empty');
    const agent = this.#calls.session.name;
    const envelope = toRequest(message, agent, 'request');
    const deadlines = [dueAt, envelope.replyByMs, this.#chains.taskDeadlineMs()];
    const dueAtMs = Math.min(...deadlines.map((time) => Math.ceil(Number(time)) || Infinity));
    const start = {
      ...{ actor: { agent }, envelope, parentId: '', metadata: '' },
      key: key ?? '',
      requestId: key ? '' : randomUUID(),
      dueAtMs: dueAtMs === Infinity ? 0 : dueAtMs,
      traceparent: activeTraceparent(),
    };
    this.#starts.checkRoom();
    const { task } = await this.#starts.add(start, envelopeBytes(envelope));
    return new Task(this.#calls, task!);
  }

  /** Rejects with NOT_FOUND if it has expired, or the agent is no party to it. */
  async get<Result = unknown>(id: string): Promise<Task<Result>> {
    const { session, client } = this.#calls;
    const request = { actor: { agent: session.name }, id: checkText('id', id) };
    const { task } = await session.call((call) => client.getTask(request, call));
    return new Task(this.#calls, task!);
  }

  /**
   * The tasks that the agent has asked or been asked, newest first, without their messages. An
   * administrator that names an `asker` gets all of that one's.
   */
  async *list(filter: TaskFilter = {}): AsyncIterable<Task> {
    checkOptions('list', filter, FILTER_FIELDS);
    const { state = [], updatedSince = 0, ...fields } = filter;
    const { session, client } = this.#calls;
    const request = {
      ...fields,
      actor: { agent: session.name },
      states: [state].flat().map(toWireState),
      updatedSinceMs: Math.ceil(Number(updatedSince)),
    };
    const listed = pages((pageToken) =>
      session.call((call) => client.listTasks({ ...request, pageToken }, call)),
    );
    for await (const { tasks } of listed) yield* tasks.map((task) => new Task(this.#calls, task));
  }
}
