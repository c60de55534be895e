// One replica's share in one link. It reads the mailbox as a member of a pool, and holds each
// message until its job has finished or waits for an answer. That keeps a conversation in order, and
// keeps the mail in the mailbox while the agent is down.
import { randomUUID } from 'node:crypto';
import { setMaxListeners } from 'node:events';
import { InboxReader, Producer, RunStream, type Received } from '@entente/client';
import {
  envelopeBytes,
  expectsReply,
  finishesWithin,
  isCancellation,
  isRefusal,
  messageOf,
  overLimit,
  pause,
  retrying,
  StatusError,
  type BeginResult,
  type Mail,
  type ReceiveRunsResponse,
  type Run,
} from '@entente/contracts';
import { readLink, writeProblem, type StoredLink } from '../sql/links.js';
import { describeLink } from './card.js';
import type { LinkDeps } from './deps.js';
import { cancelPlainAsk, findMailbox, untilAtRest } from './lookups.js';
import { headOf, LINK_MEMORY } from './memory.js';
import type { Remote } from './remote.js';
import { LinkRun, type Worker } from './run.js';

/** How many messages it takes at once, and so about how many remote tasks it follows. */
const WINDOW = 256;
/** New mail must leave room for the jobs that have been answered or cancelled. */
const MAX_RUNS = 2 * WINDOW;
/** Mail has the transport's window of bytes. Jobs that resume are held to these, so no link takes all. */
const MAX_HELD_BYTES = 16 * 1024 * 1024;
/** What stays in memory of a message that waits is its sender, label and conversation. */
const MAX_HEAD_BYTES = 2048;
const OVERLONG = `a link takes ${MAX_HEAD_BYTES} bytes of sender, reply-with and conversation-id`;
const RESUMED_AT_ONCE = 16;
/** As short as a job's, so that a conversation goes on as soon after a crash as its job does. */
const LEASE_MS = 4000;
/** A call that is under way may yet bring the id that spares a second delivery. */
const STOP_GRACE_MS = 2000;
const RETRY_MS = 1000;
/** A run that was lost on its way is found by two checks, which follow each break of the stream. */
const CHECKS_AFTER_WORK = 3;

export class LinkedAgent {
  /** It has lost its mailbox or had no room for its mail, and a new one must take its place. */
  hasEnded = false;
  readonly #worker: Worker;
  readonly #closed = new AbortController();
  readonly #held = new Map<string, LinkRun>();
  readonly #work = new Set<Promise<unknown>>();
  readonly #runs: RunStream;
  readonly #producer: Producer;
  readonly #reader: InboxReader;
  #remote: Remote | undefined;
  #problem = '';
  #beginning: Promise<unknown> = Promise.resolve();
  #checksDue = 0;
  #stopped: Promise<void> | undefined;

  constructor(
    private readonly deps: LinkDeps,
    private readonly name: string,
  ) {
    const { tasks, transport } = deps;
    const workerId = randomUUID();
    // Each message in hand listens.
    setMaxListeners(0, this.#closed.signal);
    this.#worker = { tasks, agent: name, workerId };
    const agent = { name, closed: this.#closed.signal, report: this.#report };
    this.#runs = new RunStream(agent, tasks, {
      workerId,
      room: () => this.#room(),
      holding: () =>
        this.#held.size > 0 || this.#checksDue-- > 0 ? [...this.#held.keys()] : undefined,
      take: (response, isFirst) => this.#takeRuns(response, isFirst),
    });
    this.#producer = new Producer(transport);
    this.#reader = new InboxReader(transport, this.#producer, {
      request: { agent: name, mode: 'READ_MODE_SHARED', maxMessages: WINDOW, leaseMs: LEASE_MS },
      onMail: (mail) => this.#takeMail(mail),
      onEnd: this.#end,
      onNewInbox: this.#end,
    });
    this.#open().catch(this.#end);
  }

  /** Takes up what the store says now, such as a new secret. */
  use(link: StoredLink): void {
    this.#problem = link.problem;
    if (this.#remote?.link.url === link.url) this.#remote.link = link;
    else this.#remote = undefined;
  }

  async refresh(link: StoredLink): Promise<void> {
    const card = await (await this.#remoteFor(link)).readCard();
    if (await findMailbox(this.deps, this.name)) await describeLink(this.deps, this.name, card);
  }

  /** Hands back its jobs and its mail. */
  stop(): Promise<void> {
    return (this.#stopped ??= (async () => {
      for (const run of this.#held.values()) run.end();
      await finishesWithin(STOP_GRACE_MS, Promise.all(this.#work));
      for (const run of this.#held.values()) run.halt();
      this.#closed.abort();
      await this.#reader.close();
      await this.#producer.close(0);
    })());
  }

  async #open(): Promise<void> {
    const { deps, name } = this;
    const { signal } = this.#closed;
    if (!(await retrying(signal, () => findMailbox(deps, name)))) return this.#end();
    // It may have been linked in open mode.
    if (deps.isSecure)
      await retrying(signal, () => deps.naming.reserveName({ name, isReserved: true }, { signal }));
    void this.#runs.follow();
    await this.#reader.open();
  }

  readonly #end = (error?: unknown): void => {
    if (error && !this.#stopped)
      this.deps.log.debug(
        { link: this.name, cause: messageOf(error) },
        'a link has stopped reading',
      );
    this.hasEnded = true;
    void this.stop();
  };

  readonly #report = (error: unknown): void => {
    if (!this.#stopped)
      this.deps.log.warn({ link: this.name, cause: messageOf(error) }, 'a link has failed');
  };

  #room(): number {
    let bytes = 0;
    for (const { bytes: more } of this.#held.values()) bytes += more;
    if (this.#stopped || bytes > MAX_HELD_BYTES) return 0;
    return Math.max(0, Math.min(RESUMED_AT_ONCE, MAX_RUNS - this.#held.size));
  }

  #track(work: Promise<unknown>): void {
    const tracked = work.catch(this.#report).finally(() => this.#work.delete(tracked));
    this.#work.add(tracked);
  }

  #takeMail(mail: Received[]): void {
    const share = LINK_MEMORY.arriving.share();
    const bytes = mail.reduce((sum, { message }) => sum + envelopeBytes(message.envelope), 0);
    if (this.#stopped || !share.tryHold(bytes)) {
      // Emptied, since the reader keeps it alive. The link's next reader gets it again.
      mail.length = 0;
      return this.#end(overLimit('there is no room for its mail now'));
    }
    const { signal } = this.#closed;
    const { tasks, ...worker } = this.#worker;
    const notices = mail.filter(({ message }) => isNotice(message));
    const [requests, overlong] = [[] as Received[], [] as Received[]];
    for (const one of mail.filter(({ message }) => !isNotice(message)))
      (envelopeBytes(headOf(one.message).envelope) > MAX_HEAD_BYTES ? overlong : requests).push(
        one,
      );
    this.#reader.settle(overlong, 'OUTCOME_REJECT', OVERLONG);
    const begin = async (batch: Received[]): Promise<void> => {
      if (batch.length === 0) return;
      const call = { ...worker, requests: batch.map(({ message }) => message) };
      const { results } = await retrying(signal, () => tasks.beginJobs(call, { signal }));
      const isEarly = (at: number): boolean => results[at]!.fault?.code === 'UNAVAILABLE';
      for (const [at, one] of batch.entries())
        if (!isEarly(at)) this.#track(this.#handle(one, results[at]!));
      const early = batch.filter((_, at) => isEarly(at));
      if (early.length > 0) await pause(25, signal).then(() => begin(early));
    };
    // In turn, so that a cancellation finds the job of what came before it.
    this.#beginning = this.#beginning
      .then(async () => {
        await begin(requests);
        for (const { message } of notices)
          if (isCancellation(message.envelope))
            await cancelPlainAsk(this.deps, this.name, message, signal);
        this.#reader.settle(notices, 'OUTCOME_ACKNOWLEDGE');
      })
      .catch((error: unknown) => {
        this.#report(error);
        this.#end();
      })
      .finally(() => {
        for (const one of mail) one.message = headOf(one.message);
        share.release();
      });
  }

  async #handle(received: Received, { run, fault, begunId }: BeginResult): Promise<void> {
    if (fault) return this.#reader.settle([received], 'OUTCOME_REJECT', fault.message);
    const job =
      run && this.#held.get(run.id)?.run.number !== run.number && this.#hold(run, received.message);
    const refusal = job ? await this.#serve(job) : undefined;
    const id = run?.id ?? begunId;
    if (id && !(job && job.isAtRest)) {
      if (this.#stopped) return;
      await untilAtRest(this.deps, this.name, id, this.#closed.signal);
    }
    // Nobody waits for a reply, so only a dead letter shows that it was of no use.
    if (refusal && !expectsReply(received.message.envelope))
      this.#reader.settle([received], 'OUTCOME_REJECT', refusal);
    else this.#reader.acknowledge(received);
  }

  #takeRuns({ runs, changed }: ReceiveRunsResponse, isFirst: boolean): void {
    this.#checksDue = CHECKS_AFTER_WORK;
    for (const run of runs) this.#track(this.#serve(this.#hold(run, run.message as Mail)));
    // News can overtake the answer that gives a job its first run.
    for (const id of isFirst ? this.#held.keys() : changed)
      if (this.#held.has(id)) this.#held.get(id)!.poll();
      else void this.#beginning.then(() => this.#held.get(id)?.poll());
  }

  #hold(run: Run, mail: Mail): LinkRun {
    const job = new LinkRun(this.#worker, run, mail);
    this.#held.get(run.id)?.halt();
    this.#held.set(run.id, job);
    if (this.#stopped) job.end();
    return job;
  }

  /** Returns why the message was refused, if it was. */
  async #serve(job: LinkRun): Promise<string | undefined> {
    const { deps } = this;
    try {
      // Afresh, since it may just have been changed at another replica.
      const link = await retrying(job.halted, () => readLink(deps.store, this.name));
      if (!link) throw new StatusError('NOT_FOUND', 'it is no longer linked');
      const { Relay } = await import('./relay.js');
      return await new Relay(deps, await this.#remoteFor(link), job).run();
    } catch (error) {
      const isCrash = !job.ending.aborted;
      if (isCrash) this.#report(error);
      await job.release(isCrash ? RETRY_MS : 0, isCrash ? messageOf(error) : '').catch(() => {});
      return undefined;
    } finally {
      job.halt();
      if (this.#held.get(job.run.id) === job) this.#held.delete(job.run.id);
      this.#checksDue = CHECKS_AFTER_WORK;
      this.#runs.roomChanged();
    }
  }

  async #remoteFor(link: StoredLink): Promise<Remote> {
    const { Remote } = await import('./remote.js');
    this.use(link);
    return (this.#remote ??= new Remote(this.deps, link, this.#noteProblem));
  }

  readonly #noteProblem = (problem: string): void => {
    if (problem === this.#problem || this.#stopped) return;
    const { store, log } = this.deps;
    const { name: link } = this;
    if (!problem) log.info({ link }, 'a linked agent answers again');
    else if (!this.#problem) log.warn({ link, cause: problem }, 'a linked agent cannot be used');
    this.#problem = problem;
    this.#track(store.transaction((one) => writeProblem(one, link, problem)));
  };
}

/** It is about other mail, and nothing for the agent to act on. */
function isNotice({ envelope, origin }: Mail): boolean {
  const isAboutMail =
    isRefusal(envelope) || (isCancellation(envelope) && envelope.inReplyTo !== '');
  return isAboutMail || origin.trust === 'TRUST_PLATFORM';
}
