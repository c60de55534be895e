// What one run of a link's job does. It may be the first or follow a crash, so all that it knows is
// in the job's steps and in the remote task. Steps are named with the job's id, since a retry of the
// task inherits them and must start afresh.
import { createHash } from 'node:crypto';
import { serialize } from 'node:v8';
import { Role, TaskState, type Message, type Part, type Task } from '@a2a-js/sdk';
import {
  createEnvelope,
  envelopeBytes,
  hasExpired,
  messageOf,
  nameKey,
  overLimit,
  refusalEnvelope,
  replyEnvelope,
  replyVerb,
  retrying,
  taskOfLabel,
  type Envelope,
  type MessageBody,
} from '@entente/contracts';
import { ANSWERS_MEMORY } from '../guarded-fetch.js';
import { toExactBody, toMessage } from '../parts.js';
import { readContext, trimContexts, writeContext } from '../sql/links.js';
import type { LinkDeps } from './deps.js';
import { LinkFailure } from './failures.js';
import {
  cancelTask,
  followTask,
  isAtWork,
  isMessage,
  sendMessage,
  type Outgoing,
  type Sent,
  type Snapshot,
} from './remote-task.js';
import type { Remote } from './remote.js';
import { isRefused, type LinkRun } from './run.js';

/** For one space. Counting them is slow, so only some writes do. */
const MAX_CONTEXTS = 100_000;
const TRIMMED_ONE_IN = 100;
const PARTING_CANCEL_MS = 2000;

export interface RemoteIds {
  url: string;
  taskId: string;
  contextId: string;
}

/** The step that holds a job's `RemoteIds`. */
export function sendStepOf(jobId: string): string {
  return `send-${jobId}`;
}

export class Relay {
  readonly #request: Envelope;
  readonly #name: string;
  /** For what the agent has last said, until that is stored. */
  readonly #share = ANSWERS_MEMORY.share();
  /** The remote task, for as long as it may be at work. */
  #ids: RemoteIds | undefined;

  constructor(
    private readonly deps: LinkDeps,
    private readonly remote: Remote,
    private readonly job: LinkRun,
  ) {
    this.#request = job.mail.envelope;
    this.#name = remote.link.name;
  }

  /** Returns why the message was refused, if it was. Throws if the job is left to another run. */
  async run(): Promise<string | undefined> {
    const { job } = this;
    await job.catchUp();
    // A finished step clears the job's count of crashes, which were not its doing.
    if (job.run.crashes > 0) await job.store(`resume-${job.run.id}-${job.run.number}`, null);
    try {
      const reply = await this.#relay();
      if (reply) await job.finish(reply);
      this.#share.release();
      return undefined;
    } catch (error) {
      this.#share.release();
      if (job.isInterrupted) {
        if (this.#ids) await cancelTask(this.remote, this.#ids.taskId, job.halted);
        await job.finish(refusalEnvelope(this.#request, 'sorry', this.#name, 'it was stopped'));
        return undefined;
      }
      if (isRefused(error))
        return this.#refuse('error', `its answer cannot be taken: ${messageOf(error)}`);
      if (!(error instanceof LinkFailure)) throw error;
      return this.#refuse(error.kind === 'sorry' ? 'sorry' : 'error', error.message);
    }
  }

  async #refuse(performative: 'error' | 'sorry', why: string): Promise<string> {
    const comment = `${this.#name}: ${this.remote.told(why)}`;
    if (this.#ids)
      await cancelTask(this.remote, this.#ids.taskId, AbortSignal.timeout(PARTING_CANCEL_MS)).catch(
        () => {},
      );
    await this.job.finish(refusalEnvelope(this.#request, performative, this.#name, comment));
    return comment;
  }

  /** Gives nothing if the job now waits for an answer. */
  async #relay(): Promise<Envelope | undefined> {
    let sent = await this.#deliver();
    for (;;) {
      let next: Sent | undefined;
      for await (const snapshot of this.#snapshots(sent)) {
        this.#keep(snapshot);
        if (isMessage(snapshot)) return this.#reply(snapshot);
        if (isAtWork(snapshot)) await this.#report(snapshot);
        else if (snapshot.status!.state !== TaskState.TASK_STATE_INPUT_REQUIRED)
          return this.#outcome(snapshot);
        else next = await this.#answer(snapshot);
        this.#drop(snapshot);
        if (this.job.isAtRest) return undefined;
        if (next) break;
      }
      sent = next;
    }
  }

  #keep(snapshot: Snapshot): void {
    this.#share.resize(serialize(snapshot).length);
  }

  /** The generators that have passed it on would keep all that it says until the next. */
  #drop(task: Task): void {
    const status = { ...task.status, message: undefined };
    Object.assign(task, { status, artifacts: [], history: [], metadata: undefined });
    this.#share.release();
  }

  /** Sends the message, unless an earlier run has stored the id of its task. */
  async #deliver(): Promise<Sent | undefined> {
    const { job, remote } = this;
    const { url } = remote.link;
    const step = sendStepOf(job.run.id);
    const stored = job.steps.get(step)?.value?.json;
    if (stored) {
      const ids = JSON.parse(stored) as RemoteIds;
      if (ids.url !== url) throw new LinkFailure('error', 'the link now leads to another URL');
      this.#ids = ids;
      await this.#keepContext(ids.contextId);
      return undefined;
    }
    const message = this.#outgoing(undefined, step, { contextId: await this.#knownContext() });
    const checkWanted = (): void => {
      if (!this.#isTask && hasExpired(job.mail, this.deps.clock.now()))
        throw new LinkFailure('sorry', 'the message expired before it could be delivered');
    };
    const { ending, halted } = job;
    const sent = await sendMessage(remote, message, { ending, halted, checkWanted });
    const { first } = sent;
    this.#keep(first);
    if (!isMessage(first)) {
      this.#ids = { url, taskId: first.id, contextId: first.contextId };
      await job.store(step, this.#ids);
    }
    await this.#keepContext(first.contextId);
    return sent;
  }

  async *#snapshots(sent: Sent | undefined): AsyncGenerator<Snapshot> {
    if (sent) yield sent.first;
    if (sent) yield* sent.rest;
    yield* followTask(this.remote, this.#ids!.taskId, this.job.ending);
  }

  async #report(task: Task): Promise<void> {
    const { message } = task.status!;
    if (!this.#isTask || !message?.parts.length || message.role === Role.ROLE_USER) return;
    try {
      const digest = Number.parseInt(statusDigest(task).slice(0, 8), 16);
      await this.job.progress(createEnvelope(this.#body(message)), digest);
    } catch (error) {
      if (!isRefused(error)) throw error;
    }
  }

  /** Asks back, and passes the answer on if it is there. Until the agent has read it, it may ask still. */
  async #answer(task: Task): Promise<Sent | undefined> {
    const { job } = this;
    const digest = statusDigest(task);
    const [asking, answering] = ['question', 'answer'].map(
      (what) => `${what}-${job.run.id}-${digest}`,
    ) as [string, string];
    if (job.steps.has(answering)) return undefined;
    if (!this.#isTask)
      throw new LinkFailure(
        'sorry',
        `it has a question, which only a task can answer${saidIn(task)}`,
      );
    if (!job.steps.has(asking))
      await job.askBack(asking, createEnvelope(this.#body(task.status!.message ?? { parts: [] })));
    this.#drop(task);
    if (job.isAtRest) return undefined;
    const { error } = job.steps.get(asking)!;
    if (error) throw new LinkFailure('error', `its question was not answered: ${error.message}`);
    const message = this.#outgoing(asking, answering, this.#ids!);
    const { ending, halted } = job;
    const hasArrived = (now: Task): boolean => statusDigest(now) !== digest;
    const terms = { ending, halted, answering: { taskId: this.#ids!.taskId, hasArrived } };
    const sent = await sendMessage(this.remote, message, terms);
    await job.store(answering, null);
    return sent;
  }

  #outcome(task: Task): Envelope {
    const { state, message } = task.status!;
    if (state === TaskState.TASK_STATE_AUTH_REQUIRED)
      throw new LinkFailure('sorry', `it asks for further authorisation${saidIn(task)}`);
    this.#ids = undefined;
    if (state === TaskState.TASK_STATE_REJECTED)
      throw new LinkFailure('sorry', `it rejected the task${saidIn(task)}`);
    if (state === TaskState.TASK_STATE_CANCELED)
      throw new LinkFailure('error', `it cancelled the task${saidIn(task)}`);
    if (state !== TaskState.TASK_STATE_COMPLETED)
      throw new LinkFailure('error', `its task failed${saidIn(task)}`);
    const parts = task.artifacts.flatMap((artifact) => joined(artifact.parts));
    return this.#reply(parts.length > 0 || !message ? { parts } : message);
  }

  #reply(from: { parts: Part[] }): Envelope {
    const fields = { performative: replyVerb(this.#request), sender: this.#name };
    return replyEnvelope(this.#request, { ...fields, ...this.#body(from) });
  }

  #body({ parts }: { parts: Part[] }): MessageBody {
    const body = toExactBody(parts);
    const { maxMessageSize } = this.deps.settings;
    if (envelopeBytes(createEnvelope(body)) > maxMessageSize)
      throw overLimit(`it is larger than ${maxMessageSize} bytes (--max-message-size)`);
    return body;
  }

  /**
   * Its id is the same in every run.
   *
   * @param question The step whose answer it is, unless it is the request.
   */
  #outgoing(question: string | undefined, step: string, ids: Partial<RemoteIds>): Outgoing {
    const { job } = this;
    const fields = { ...ids, messageId: digestOf(job.run.key, step), role: Role.ROLE_USER };
    return {
      bytes: (question ? job.steps.get(question)! : job).bytes,
      read: async () => toMessage(await job.read(question), fields),
    };
  }

  get #isTask(): boolean {
    return taskOfLabel(this.#request.replyWith) === this.job.run.id;
  }

  /** Each asker's conversations are its own, whatever ids another chooses. */
  get #conversation(): string | undefined {
    const { origin, envelope } = this.job.mail;
    if (!envelope.conversationId) return undefined;
    const names = [origin.agent, envelope.sender, envelope.conversationId].map(nameKey);
    return digestOf(this.remote.link.url, origin.verified?.nameId, ...names);
  }

  async #knownContext(): Promise<string> {
    const conversation = this.#conversation;
    if (!conversation) return '';
    return retrying(this.job.ending, () => readContext(this.deps.store, this.#name, conversation));
  }

  async #keepContext(contextId: string): Promise<void> {
    const conversation = this.#conversation;
    if (!conversation || !contextId) return;
    const { store, clock } = this.deps;
    await retrying(this.job.halted, () =>
      store.transaction(async (transaction) => {
        await writeContext(transaction, this.#name, conversation, contextId, clock.now());
        if (Math.random() * TRIMMED_ONE_IN < 1) await trimContexts(transaction, MAX_CONTEXTS);
      }),
    );
  }
}

function digestOf(...values: unknown[]): string {
  return createHash('sha256').update(JSON.stringify(values)).digest('hex').slice(0, 32);
}

function statusDigest({ status }: Task): string {
  const { state, timestamp, message } = status!;
  // One binding writes a time with more digits than another.
  return digestOf(state, Date.parse(timestamp ?? ''), message?.messageId, textOf(message));
}

function textOf(message: Message | undefined): string {
  const texts = message?.parts.map(({ content }) =>
    content?.$case === 'text' ? content.value : '',
  );
  return texts?.join(' ').trim() ?? '';
}

function saidIn({ status }: Task): string {
  const text = textOf(status!.message);
  return text && `: ${text}`;
}

/** An agent that streams its text leaves a part for each piece, and most readers take only the first. */
function joined(parts: Part[]): Part[] {
  const result: Part[] = [];
  for (const part of parts) {
    const last = result.at(-1);
    const isAlike = last?.mediaType === part.mediaType && last.filename === part.filename;
    if (isAlike && last.content?.$case === 'text' && part.content?.$case === 'text')
      last.content = { $case: 'text', value: last.content.value + part.content.value };
    else result.push({ ...part });
  }
  return result;
}
