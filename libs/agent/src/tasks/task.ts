import { randomUUID } from 'node:crypto';
import type { TaskFollower } from '@entente/client';
import { pages, type Actor, type TaskEvent, type TasksClient } from '@entente/contracts';
import type * as wire from '@entente/contracts';
import { checkOptions, checkSignal, checkText, checkTime, wholeNumberFrom } from '../checks.js';
import { RefusalError } from '../errors.js';
import { bodyEnvelope } from '../messages/draft.js';
import type { Message } from '../messages/message.js';
import { MAX_AMOUNT } from '../options.js';
import type { Session } from '../session/session.js';
import { eventsAfter } from './following.js';
import { dateOf, toMessage, toTaskStep, toUpdate, wordOf } from './types.js';
import type { TaskState, TaskStep, TaskUpdate } from './types.js';

/** @internal */
export interface TaskCalls {
  session: Session;
  client: TasksClient;
  follower: TaskFollower;
}

/** A request with a record of its own. Its fields are as they were when it was last read. */
export class Task<Result = unknown> {
  readonly id: string;
  readonly asker: string;
  readonly receiver: string;
  readonly skill: string | undefined;
  readonly key: string | undefined;
  readonly conversationId: string | undefined;
  readonly createdAt: Date;
  readonly dueAt: Date | undefined;
  /** The task whose job started it. */
  readonly parentId: string | undefined;
  /** The failed task that it retries. */
  readonly retryOf: string | undefined;
  retriedAs: string | undefined;
  state!: TaskState;
  /** That of its latest update, such as the open question or the reply. `start` does not read it. */
  message: Message | undefined;
  updatedAt!: Date;
  /** Where its job is, what it waits for, and since when. */
  openSteps!: TaskStep[];
  readonly #calls: TaskCalls;
  readonly #about: { actor: Actor; id: string };
  #cursor = 0;
  /** The number of the latest event that `openSteps` takes in. */
  #stepsCursor = 0;
  /** The name of the question that its caller was last shown. */
  #shown: string | undefined;

  /** @internal */
  constructor(calls: TaskCalls, task: wire.Task) {
    this.#calls = calls;
    this.#about = { actor: { agent: calls.session.name }, id: task.id };
    this.id = task.id;
    this.asker = task.asker;
    this.receiver = task.receiver;
    this.skill = task.skill || undefined;
    this.key = task.key || undefined;
    this.conversationId = task.conversationId || undefined;
    this.createdAt = new Date(task.createdAtMs);
    this.dueAt = dateOf(task.dueAtMs);
    this.parentId = task.parentId || undefined;
    this.retryOf = task.retryOf || undefined;
    this.#take(task);
    const { kind, step, message } = task.status!;
    this.#shown = (kind === 'EVENT_KIND_QUESTION' && message ? step : task.question) || undefined;
  }

  /** Waits for the reply, however long that takes. Rejects with a `RefusalError` unless it completes. */
  async result(options: { signal?: AbortSignal | undefined } = {}): Promise<Message<Result>> {
    const { signal } = checkOptions('result', options, { signal: checkSignal });
    const { session, follower } = this.#calls;
    const terms = { actor: { agent: session.name }, id: this.id, after: 0, endOnly: true };
    const end = (await follower.next(terms, signal))[0]!;
    this.#see(end);
    const reply = toMessage(end.message!) as Message<Result>;
    if (end.state !== 'TASK_STATE_COMPLETED')
      throw new RefusalError(reply, end.state === 'TASK_STATE_CANCELLED');
    return reply;
  }

  /** All that has happened to it and will, from its start or a cursor to its final state. */
  async *updates(
    options: { after?: number | undefined; signal?: AbortSignal | undefined } = {},
  ): AsyncGenerator<TaskUpdate> {
    const checks = { after: wholeNumberFrom(0, MAX_AMOUNT), signal: checkSignal };
    const { after = 0, signal } = checkOptions('updates', options, checks);
    const { session, client } = this.#calls;
    const knownThrough = this.#stepsCursor;
    const open = this.state === 'input-required' ? this.openSteps.map(({ name }) => name) : [];
    for await (const event of eventsAfter(session, client, { id: this.id, after, signal })) {
      this.#see(event);
      const update = toUpdate(event);
      if (update.kind === 'question') {
        this.#shown = event.step;
        if (event.number <= knownThrough && !open.includes(event.step))
          update.kind = 'closed-question';
      }
      yield update;
    }
  }

  /**
   * Answers the question that `step` names, or else the one that this object last yielded or was
   * read with, and only failing that whichever is open. Giving an answer again changes nothing.
   */
  async answer(content: unknown, options: { step?: string | undefined } = {}): Promise<void> {
    const { step = this.#shown } = checkOptions('answer', options, { step: checkText });
    const request = {
      ...this.#about,
      step,
      envelope: bodyEnvelope(content),
      requestId: randomUUID(),
    };
    const { session, client } = this.#calls;
    this.#take((await session.call((call) => client.answerTask(request, call))).task!);
  }

  /** Gives its job what `waitFor` takes, now or later. */
  async signal(name: string, content?: unknown): Promise<void> {
    const envelope = bodyEnvelope(content);
    const request = {
      ...this.#about,
      name: checkText('name', name),
      envelope,
      requestId: randomUUID(),
    };
    const { session, client } = this.#calls;
    await session.call((call) => client.signalTask(request, call));
  }

  /** Resolves once its state is final. That is `cancelled`, unless it had ended first. */
  async cancel(reason = ''): Promise<void> {
    const request = { ...this.#about, reason: checkText('reason', reason) };
    const { session, client } = this.#calls;
    this.#take((await session.call((call) => client.cancelTask(request, call))).task!);
  }

  /** Makes a new task of a failed one. A job keeps its finished steps, and runs the failed one again. */
  async retry(options: { dueAt?: Date | number | undefined } = {}): Promise<Task<Result>> {
    const { dueAt = 0 } = checkOptions('retry', options, { dueAt: checkTime });
    const request = { ...this.#about, dueAtMs: Math.ceil(Number(dueAt)) };
    const { session, client } = this.#calls;
    const { task } = await session.call((call) => client.retryTask(request, call));
    this.retriedAs = task!.id;
    return new Task(this.#calls, task!);
  }

  /** The steps of its job that have ended, in that order. */
  async steps(): Promise<TaskStep[]> {
    const { session, client } = this.#calls;
    const steps: TaskStep[] = [];
    const history = pages((pageToken) =>
      session.call((call) => client.getTaskHistory({ ...this.#about, pageToken }, call)),
    );
    for await (const page of history) steps.push(...page.steps.map(toTaskStep));
    return steps;
  }

  #take(task: wire.Task): void {
    this.#see(task.status!);
    this.retriedAs = task.retriedAs || undefined;
    this.updatedAt = new Date(task.updatedAtMs);
    this.openSteps = task.openSteps.map(toTaskStep);
    this.#stepsCursor = task.status!.number;
  }

  #see({ number, state, message, atMs, kind }: TaskEvent): void {
    if (number < this.#cursor || (number === this.#cursor && !message)) return;
    this.#cursor = number;
    this.state = wordOf(state);
    this.message = message ? toMessage(message) : undefined;
    this.updatedAt = new Date(atMs);
    if (kind === 'EVENT_KIND_ENDED') [this.openSteps, this.#stepsCursor] = [[], number];
  }
}
