import type { Access } from '@entente/client';
import {
  finishesWithin,
  hasPerformative,
  isAnonymousName,
  sendOptions,
  StatusError,
  type Envelope,
  type Receipt,
} from '@entente/contracts';
import { isWord } from '@entente/kqml';
import { AnswerStream, type Answers } from './asking/answer-stream.js';
import { Asks } from './asking/asks.js';
import { CallChains } from './asking/call-chains.js';
import { toQuestion, type Question } from './asking/question.js';
import { checkFunction, checkOptions, checkText, numberFrom } from './checks.js';
import { Commitments } from './commitments/commitments.js';
import { ActionRunner } from './commitments/runner.js';
import { Bidding, type Bidder } from './contract-net/bidding.js';
import { ContractNet, type Contract, type ContractOptions } from './contract-net/initiator.js';
import { Advertisements, toTemplate } from './directory/advertisements.js';
import type { Query } from './directory/description.js';
import { Directory, type Listing } from './directory/directory.js';
import { Lifecycle } from './directory/lifecycle.js';
import { sendToEach, type Sent } from './directory/send-to-all.js';
import { Dispatcher } from './handling/dispatcher.js';
import { linkToQuestion } from './handling/forwarded.js';
import { MainInbox } from './handling/main-inbox.js';
import { Routes, toPattern, type Handler } from './handling/routes.js';
import { Subscriptions } from './handling/subscriptions.js';
import type { Job, JobHandler } from './jobs/types.js';
import { JobWorker } from './jobs/worker.js';
import { checkAnswer, toEnvelope, type Draft } from './messages/draft.js';
import type { Message } from './messages/message.js';
import {
  ASK_OPTIONS,
  CLOSE_OPTIONS,
  DEFAULT_DRAIN_MS,
  DEFAULT_GRACE_MS,
  DRAIN_OPTIONS,
  MAX_TIMER_MS,
  SEND_OPTIONS,
  STREAM_OPTIONS,
  timeoutOf,
  type AskOptions,
  type CloseOptions,
  type DrainOptions,
  type SendOptions,
  type StreamOptions,
} from './options.js';
import { Schedules } from './schedules.js';
import { SecureCalls, type DelegateOptions, type VerifiedRequest } from './secure-calls.js';
import { closedError, type Session } from './session/session.js';
import { activeTraceparent } from './session/tracing.js';
import { Skills } from './skills/skills.js';
import type { Schema, Skill, SkillHandler } from './skills/types.js';
import { State } from './state/state.js';
import { Subscribers, type Publication, type PublishOptions } from './streaming/subscribers.js';
import { Reports } from './tasks/reporter.js';
import { Tasks } from './tasks/tasks.js';

const NO_OPTIONS: SendOptions = {};

interface Settings {
  concurrency: number;
  isShared: boolean;
  listing: Listing;
}

/** Handlers that have outlasted a drain get only this long to heed their signals. */
const AFTER_DRAIN_MS = 250;

/** One process's presence on the platform under one name. `connect` makes it. */
export class Agent {
  readonly name: string;
  /** Resolves once the agent has closed: with the cause, if it was not told to. */
  readonly closed: Promise<Error | undefined>;
  readonly directory: Directory;
  readonly lifecycle: Lifecycle;
  readonly state: State;
  /** Messages that the platform sends for it at set times. */
  readonly schedules: Schedules;
  /** What it owes and is owed. */
  readonly commitments: Commitments;
  readonly tasks: Tasks;
  readonly #jobs: JobWorker;
  readonly #runner: ActionRunner;
  readonly #session: Session;
  readonly #access: Access;
  readonly #isShared: boolean;
  readonly #routes = new Routes();
  readonly #chains = new CallChains();
  readonly #advertisements: Advertisements;
  readonly #skills: Skills;
  readonly #subscriptions: Subscriptions;
  readonly #subscribers: Subscribers;
  readonly #dispatcher: Dispatcher;
  readonly #inbox: MainInbox;
  readonly #asks: Asks;
  readonly #secure: SecureCalls;
  /** The questions that have inboxes of their own. */
  readonly #open = new Set<Asks | AnswerStream | ContractNet>();
  #started: Promise<void> | undefined;
  #closing: Promise<void> | undefined;
  #refusesCalls = false;
  #hasStopped = false;
  #onClosed!: (cause: Error | undefined) => void;

  /** @internal */
  static async open(session: Session, access: Access, settings: Settings): Promise<Agent> {
    const agent = new Agent(session, access, settings);
    // A made-up name lasts only while it has a reader, and has no other reader to displace.
    if (session.anonymous) await agent.#inbox.attach();
    if (session.identity) session.identity.onEnd = (cause) => agent.#stop(cause);
    agent.directory.reach('connected');
    return agent;
  }

  /** @internal */
  static flush(agent: Agent): Promise<void> {
    return agent.#session.outbox.flush();
  }

  private constructor(
    session: Session,
    access: Access,
    { concurrency, isShared, listing }: Settings,
  ) {
    this.name = session.name;
    this.closed = new Promise((resolve) => (this.#onClosed = resolve));
    this.#session = session;
    this.#access = access;
    this.#isShared = isShared;
    this.#subscriptions = new Subscriptions(session);
    this.#subscribers = new Subscribers(session);
    this.#asks = new Asks(session, this.#chains);
    this.#secure = new SecureCalls(session);
    this.state = new State(session, access.state);
    this.schedules = new Schedules(session);
    this.#runner = new ActionRunner(session, access.commitments);
    this.commitments = new Commitments(session, access.commitments, this.#routes, this.#runner);
    this.lifecycle = new Lifecycle(session, access.directory, {
      hold: (isHeld) => {
        this.#runner.hold(isHeld);
        this.#dispatcher.hold(isHeld);
      },
      close: () => void this.close(),
    });
    this.directory = new Directory(session, access.directory, listing, (news) =>
      this.lifecycle.obey(news),
    );
    this.#advertisements = new Advertisements(this.directory);
    this.#routes.skills = this.#skills = new Skills(session, this.directory);
    this.#dispatcher = new Dispatcher(
      session,
      this.#routes,
      this.#chains,
      this.#subscribers,
      new Reports(session, access.tasks),
      concurrency,
      isShared,
    );
    this.tasks = new Tasks(session, access.tasks, this.#chains);
    this.#jobs = new JobWorker(session, access.tasks, this.#routes, this.#chains, this.#dispatcher);
    this.#inbox = new MainInbox(session, this.#dispatcher, this.#routes, this.#subscriptions, {
      concurrency,
      isShared,
      onEnd: (cause) => this.#stop(cause),
    });
  }

  /**
   * Sets the handler for a performative (`'request'`), a pattern
   * (`'(request &key :content (weigh . *))'`) or whatever else comes (`'*'`).
   */
  on<Content = unknown>(selector: string, handler: Handler<Content>): this {
    this.#routes.set(selector, handler as Handler);
    return this;
  }

  /** As `on` does, but the handler resumes after each wait, and in any process of this name. */
  job<Content = unknown>(selector: string, handler: JobHandler<Content>): this;
  /** A skill whose handler is a job. */
  job<Input extends Schema = undefined, Output extends Schema = undefined>(
    skill: Skill<Input, Output>,
    handler: NoInfer<SkillHandler<Input, Output, Job>>,
  ): this;
  job(what: string | Skill, handler: JobHandler<never>): this {
    if (typeof what === 'string') this.#jobs.add(what, handler as JobHandler);
    else this.#skills.add(what, handler as JobHandler, (job) => this.#jobs.handlerFor(job));
    return this;
  }

  /** Sets the handler for messages that name this skill, which the directory lists from `start` on. */
  skill<Input extends Schema = undefined, Output extends Schema = undefined>(
    skill: Skill<Input, Output>,
    // Otherwise the literals that it returns would widen before `Output` is known.
    handler: NoInfer<SkillHandler<Input, Output>>,
  ): this {
    this.#skills.add(skill, handler as Handler, (checked) => checked);
    return this;
  }

  /** Also takes matching messages that name no receiver. Before `start` there is no need to await. */
  subscribe<Content = unknown>(selector: string, handler?: Handler<Content>): Promise<void> {
    const pattern = toPattern(selector);
    if (handler) this.on(selector, handler);
    return this.#subscriptions.subscribe(pattern);
  }

  /** The handler stays, for mail that is on its way and mail that is addressed to the agent. */
  unsubscribe(selector: string): Promise<void> {
    return this.#subscriptions.unsubscribe(toPattern(selector));
  }

  /**
   * Tells the facilitator that the agent handles a performative, or the messages that unify with a
   * template such as `'(ask-one :content (price ?item ?cost))'`. Before `start` there is no need to await.
   */
  advertise<Content = unknown>(selector: string, handler?: Handler<Content>): Promise<void> {
    const template = toTemplate(selector);
    if (handler && isWord(selector)) this.on(selector, handler);
    else if (handler) this.#routes.setTemplate(template, handler as Handler);
    return this.#advertisements.add(template);
  }

  /** The handler stays, for mail that is on its way and mail that is addressed to the agent. */
  unadvertise(selector: string): Promise<void> {
    return this.#advertisements.remove(toTemplate(selector));
  }

  /** Also takes mail for this group, which is created if need be. */
  join(group: string): Promise<void> {
    return this.#subscriptions.join(checkText('group', group));
  }

  leave(group: string): Promise<void> {
    return this.#subscriptions.leave(checkText('group', group));
  }

  /** Begins to handle mail. Its skills, subscriptions and groups replace those of the name's last run. */
  async start(): Promise<void> {
    if (this.#closing) throw closedError();
    await (this.#started ??= this.#inbox
      .start()
      .then(() => this.#advertisements.declare())
      .catch((error: unknown) => {
        this.#started = undefined;
        throw error;
      }));
    this.directory.reach('started');
    this.#runner.start();
    this.#jobs.start();
    await this.#skills.declare();
  }

  /** Resolves once the message is on disk. The performative is `tell` unless one is given. */
  send(message: Draft | string, options: SendOptions = NO_OPTIONS): Promise<Receipt> {
    // Not `async`: a second promise for each send in flight would double the memory that it holds.
    try {
      checkOptions('send', options, SEND_OPTIONS);
      if (options.delayMs !== undefined && options.at !== undefined)
        throw new TypeError('give either delayMs or at, not both');
      return this.#send(toEnvelope(message, this.name, 'tell'), options);
    } catch (error) {
      return Promise.reject(error as Error);
    }
  }

  /** Sends a copy to each other agent in the directory that matches, and says how each fared. */
  async sendToAll(
    query: Query,
    message: Draft | string,
    options: Pick<SendOptions, 'ttlMs'> = {},
  ): Promise<Sent[]> {
    const { ttlMs } = checkOptions('sendToAll', options, { ttlMs: SEND_OPTIONS.ttlMs });
    const envelope = toEnvelope(message, this.name, 'tell');
    if (envelope.receiver) throw new TypeError('a message for all that match names no receiver');
    const matches = await this.directory.search(query, { localOnly: true });
    return sendToEach(matches, this.name, (receiver) =>
      this.#send({ ...envelope, receiver }, { ttlMs }),
    );
  }

  #send(envelope: Envelope, options: SendOptions): Promise<Receipt> {
    if (this.#refusesCalls) return Promise.reject(closedError());
    const traceparent = activeTraceparent();
    // A made-up name is nobody in particular, so its word for the sender is taken.
    const agent =
      envelope.sender === this.name || isAnonymousName(this.name) ? undefined : this.name;
    const heldAt = hasPerformative(envelope, 'forward')
      ? linkToQuestion(envelope, this.#dispatcher.inHand)?.position
      : undefined;
    if (options === NO_OPTIONS && !traceparent && !agent && !heldAt)
      return this.#session.outbox.send(envelope);
    const { ttlMs, idempotencyKey, broadcast, delayMs, at } = options;
    return this.#session.outbox.send(
      envelope,
      sendOptions({
        ttlMs: ttlMs && Math.ceil(ttlMs),
        idempotencyKey,
        broadcast,
        delayMs: delayMs && Math.ceil(delayMs),
        atMs: at && Math.ceil(Number(at)),
        agent,
        heldAt,
        traceparent,
      }),
    );
  }

  /**
   * Resolves with the first reply, or rejects with a `RefusalError` if that is `error` or `sorry`.
   * The performative is `request` unless one is given.
   */
  async ask<Content = unknown>(
    message: Draft | string,
    options: AskOptions = {},
  ): Promise<Message<Content>> {
    checkOptions('ask', options, ASK_OPTIONS);
    const question = this.#question(message, 'request', options);
    const label = question.envelope.replyWith;
    if (!label) return this.#asks.ask(question, options.signal) as Promise<Message<Content>>;
    const asks = new Asks(this.#session, this.#chains, label);
    this.#open.add(asks);
    try {
      return (await asks.ask(question, options.signal)) as Message<Content>;
    } finally {
      await asks.close();
      this.#open.delete(asks);
    }
  }

  /** Asks for many answers. The performative is `stream-all` unless one is given. */
  stream<Content = unknown>(
    message: Draft | string,
    options: StreamOptions = {},
  ): Answers<Content> {
    checkOptions('stream', options, STREAM_OPTIONS);
    return this.#stream(message, 'stream-all', options) as Answers<Content>;
  }

  /** Follows what another agent publishes. The content says what, and there is no timeout. */
  monitor<Content = unknown>(message: Draft | string, options: AskOptions = {}): Answers<Content> {
    const { timeoutMs = Infinity, signal } = checkOptions('monitor', options, ASK_OPTIONS);
    return this.#stream(message, 'monitor', { timeoutMs, signal }) as Answers<Content>;
  }

  /**
   * Contract net: collects bids, awards the work to the one that `choose` picks, and resolves with
   * its result. Resolves with undefined if there is no bid, or none is picked.
   */
  async callForProposals<Bid = unknown, Result = unknown>(
    message: Draft | string,
    options: ContractOptions<Bid>,
  ): Promise<Contract<Bid, Result> | undefined> {
    checkOptions('callForProposals', options ?? {}, {
      choose: checkFunction,
      biddingMs: numberFrom(1, MAX_TIMER_MS),
      ...ASK_OPTIONS,
    });
    const ask = this.#question.bind(this);
    const net = new ContractNet(this.#session, this.#chains, this.#asks, ask);
    this.#open.add(net);
    try {
      return (await net.run(message, options as ContractOptions)) as Contract<Bid, Result>;
    } finally {
      this.#open.delete(net);
    }
  }

  /** Sets the handler that bids in contract nets. It takes `cfp`, and the verdicts on its bids. */
  bid<Content = unknown>(bidder: Bidder<Content>): this {
    checkFunction('bidder', bidder);
    if (this.#isShared)
      throw new TypeError('a shared agent cannot bid, since the award may go to another worker');
    new Bidding(this.#session, this.#access.tasks, bidder as Bidder).attach(this.#routes);
    return this;
  }

  /** Tells those who have sent this agent a `subscribe` or `monitor` that fits the update. */
  async publish(update: unknown, options: PublishOptions = {}): Promise<Publication> {
    if (this.#refusesCalls) throw closedError();
    checkOptions('publish', options, { topic: checkText, filter: checkFunction });
    checkAnswer(update);
    return this.#subscribers.publish(update, options);
  }

  /**
   * Lets another name act for this one, by connecting with the `delegation` that this gives. Under
   * a delegation, it passes part of that on. This and the next three need secure mode.
   */
  delegate(options: DelegateOptions): Promise<string> {
    return this.#secure.delegate(options);
  }

  /** Ends a delegation, and those that were made from it. */
  revokeDelegation(delegation: string): Promise<void> {
    return this.#secure.revokeDelegation(delegation);
  }

  /** Gives a token that shows whoever verifies it first that this agent made the request. */
  signRequest(request: string): Promise<string> {
    return this.#secure.signRequest(request);
  }

  /** Uses up what `signRequest` gave, or rejects with PERMISSION_DENIED and the reason. */
  verifyRequest(signed: string): Promise<VerifiedRequest> {
    return this.#secure.verifyRequest(signed);
  }

  /** Stops taking mail, lets running handlers finish, and closes. A handler must not await it. */
  async drain(options: DrainOptions = {}): Promise<void> {
    const { timeoutMs = DEFAULT_DRAIN_MS } = checkOptions('drain', options, DRAIN_OPTIONS);
    this.#jobs.drain();
    const finished = Promise.all([this.#dispatcher.drain(), this.#runner.drain()]);
    const waitMs = Math.min(Math.ceil(timeoutMs), MAX_TIMER_MS);
    await finishesWithin(waitMs, Promise.race([finished, this.closed]));
    await (this.#closing ??= this.#close(DEFAULT_GRACE_MS, undefined, AFTER_DRAIN_MS));
  }

  /** Interrupts running handlers, and lets waiting sends leave. A handler must not await it. */
  async close(options: CloseOptions = {}): Promise<void> {
    const { graceMs = DEFAULT_GRACE_MS } = checkOptions('close', options, CLOSE_OPTIONS);
    await (this.#closing ??= this.#close(Math.ceil(graceMs)));
  }

  #question(message: Draft | string, performative: string, options: AskOptions): Question {
    if (this.#refusesCalls) throw closedError();
    options.signal?.throwIfAborted();
    const deadlineMs = this.#chains.deadlineMs() - this.#session.skippedMs;
    return toQuestion(message, this.name, performative, timeoutOf(options), deadlineMs);
  }

  #stream(message: Draft | string, performative: string, options: StreamOptions): Answers {
    const question = this.#question(message, performative, options);
    const stream = new AnswerStream(this.#session, this.#chains, question, options);
    this.#open.add(stream);
    void stream.closed.then(() => this.#open.delete(stream));
    return stream;
  }

  #stop(cause: StatusError): void {
    if (this.#hasStopped) return;
    this.#hasStopped = true;
    const error = new StatusError(cause.code, `stopped: ${cause.message}`, { cause });
    this.#closing ??= this.#close(DEFAULT_GRACE_MS, error);
    this.#session.report(error);
  }

  async #close(graceMs: number, cause?: Error, handlersMs = graceMs): Promise<void> {
    this.#jobs.stop();
    await finishesWithin(handlersMs, Promise.all([this.#dispatcher.stop(), this.#runner.stop()]));
    await this.lifecycle.finish(graceMs);
    this.#refusesCalls = true;
    this.#subscribers.endAll();
    await Promise.all([
      ...[this.#asks, ...this.#open].map((questions) => questions.close()),
      finishesWithin(graceMs, this.#session.outbox.flush()),
    ]);
    await this.#subscribers.close();
    await this.#inbox.close();
    await this.#session.producer.close(0);
    // Last, since whoever moves the agent takes this as the sign to start it elsewhere.
    await this.directory.close();
    this.#access.close();
    this.#onClosed(cause);
  }
}
