import { randomUUID } from 'node:crypto';
import {
  abortingWith,
  changesAfter,
  pages,
  type CallOptions,
  type Commitment as WireCommitment,
  type Commitments as Client,
  type WatchCommitmentsRequest,
} from '@entente/contracts';
import { arrayOf, checkOptions, checkSignal, checkText, oneOf } from '../checks.js';
import { RejectMessage } from '../errors.js';
import type { HandlerContext, Routes } from '../handling/routes.js';
import type { Message } from '../messages/message.js';
import { closedError, type Session } from '../session/session.js';
import type { ActionRunner } from './runner.js';
import type {
  Commitment,
  CommitmentAction,
  CommitmentChooser,
  CommitmentDraft,
  CommitmentFilter,
  CommitmentNotice,
  CommitmentOutcome,
  CommitmentStep,
  CommitmentUpdate,
  DebtorRecord,
} from './types.js';
import {
  commitmentFromWire,
  draftToWire,
  epochMsOf,
  filterToWire,
  integerOf,
  OUTCOMES,
  stateToWire,
  stepFromWire,
  updateToWire,
} from './wire.js';

const NOTICE_PATTERN = '(tell &key :ontology entente-commitments :content (commitment-ended . *))';

/** What an agent owes and is owed. It is `agent.commitments`. */
export class Commitments {
  readonly #session: Session;
  readonly #client: Client;
  readonly #routes: Routes;
  readonly #runner: ActionRunner;

  /** @internal */
  constructor(session: Session, client: Client, routes: Routes, runner: ActionRunner) {
    this.#session = session;
    this.#client = client;
    this.#routes = routes;
    this.#runner = runner;
  }

  /** Binds this agent. If one with the same terms is outstanding, gives that one unchanged. */
  async create(draft: CommitmentDraft): Promise<Commitment> {
    const request = {
      ...draftToWire(draft),
      agent: this.#session.name,
      idempotencyKey: randomUUID(),
    };
    return this.#one((call) => this.#client.createCommitment(request, call));
  }

  /** Gives a commitment with its history, oldest step first. */
  async get(id: number): Promise<Commitment & { history: CommitmentStep[] }> {
    const request = { id: integerOf('id', id) };
    const { commitment, history } = await this.#call((call) =>
      this.#client.getCommitment(request, call),
    );
    return { ...commitmentFromWire(commitment!), history: history.map(stepFromWire) };
  }

  /** Oldest first, ended ones included. It holds one page at a time. */
  async *list(filter: CommitmentFilter = {}): AsyncIterable<Commitment> {
    const request = { filter: filterToWire(filter, this.#session.name) };
    const all = pages((pageToken) =>
      this.#call((call) => this.#client.listCommitments({ ...request, pageToken }, call)),
    );
    for await (const { commitments } of all) yield* commitments.map(commitmentFromWire);
  }

  /**
   * Resolves once the watch has begun, with each commitment as each later change leaves it. The
   * iteration ends when the signal aborts or the agent closes.
   */
  async watch(
    filter: CommitmentFilter = {},
    options: { signal?: AbortSignal | undefined } = {},
  ): Promise<AsyncIterable<Commitment>> {
    const { signal } = checkOptions('watch', options, { signal: checkSignal });
    const request = { filter: filterToWire(filter, this.#session.name), pageSize: 1 };
    const { cursor } = await this.#call((call) => this.#client.listCommitments(request, call));
    return this.#changes(request.filter, cursor, signal);
  }

  async *#changes(
    filter: WatchCommitmentsRequest['filter'],
    cursor: number,
    signal: AbortSignal | undefined,
  ): AsyncGenerator<Commitment> {
    const ended = abortingWith(signal, this.#session.closed);
    const changes = changesAfter(cursor, ended.signal, (cursor) =>
      this.#client.watchCommitments({ filter, cursor }, ended),
    );
    try {
      for await (const { commitments } of changes) yield* commitments.map(commitmentFromWire);
    } finally {
      ended.abort();
    }
  }

  /** Gives the commitment as it then stands, which is unchanged if it had ended. */
  async designate(
    id: number,
    state: 'started' | 'fulfilled' | 'cancelled',
    reason = '',
  ): Promise<Commitment> {
    checkText('reason', reason);
    const request = { ...this.#about(id), state: stateToWire(state), reason };
    return this.#one((call) => this.#client.designateCommitment(request, call));
  }

  async update(id: number, update: CommitmentUpdate): Promise<Commitment> {
    const request = { ...this.#about(id), ...updateToWire(update) };
    return this.#one((call) => this.#client.updateCommitment(request, call));
  }

  /** As the creditor, gives the debtor more time. */
  async extend(id: number, dueAt: Date): Promise<Commitment> {
    const request = { ...this.#about(id), dueAtMs: epochMsOf('dueAt', dueAt) };
    return this.#one((call) => this.#client.extendCommitment(request, call));
  }

  /** As the creditor, lets the debtor off. */
  async release(id: number, reason = ''): Promise<Commitment> {
    checkText('reason', reason);
    const request = { ...this.#about(id), reason };
    return this.#one((call) => this.#client.releaseCommitment(request, call));
  }

  /** How well a debtor has kept its commitments. */
  async record(debtor: string = this.#session.name): Promise<DebtorRecord> {
    checkText('debtor', debtor);
    const { kept, failed, late, broken, cancelled, meanFulfilMs, maxFulfilMs } = await this.#call(
      (call) => this.#client.getDebtorRecord({ debtor }, call),
    );
    return { kept, failed, late, broken, cancelled, meanFulfilMs, maxFulfilMs };
  }

  /**
   * Asks to hear when a commitment to which this agent is a party ends in one of these ways. Notices
   * are mail: they wait between runs, and come until `outcomes` is empty.
   */
  async onNotice(
    handler: (notice: CommitmentNotice, context: HandlerContext) => unknown,
    outcomes: CommitmentOutcome[] = ['violated'],
  ): Promise<void> {
    if (typeof handler !== 'function')
      throw new TypeError('the handler for notices is not a function');
    arrayOf(oneOf(...OUTCOMES))('outcomes', outcomes);
    const request = { agent: this.#session.name, states: outcomes.map(stateToWire) };
    this.#routes.set(NOTICE_PATTERN, (message, context) => handler(noticeOf(message), context));
    const declare = (): Promise<unknown> =>
      this.#call((call) => this.#client.setNotices(request, call));
    this.#session.declarations.set('notices', declare);
    await declare();
  }

  /** Registers what performs the commitments that name this action, once the agent has started. */
  action(name: string, action: CommitmentAction): this {
    if (typeof name !== 'string' || name === '' || typeof action !== 'function')
      throw new TypeError("an action has a name and a function, as in action('ship', ship)");
    this.#runner.add(name, action);
    return this;
  }

  /** Sets what picks the next commitment to run, when there are several. */
  choose(chooser: CommitmentChooser): this {
    if (typeof chooser !== 'function') throw new TypeError('the chooser is not a function');
    this.#runner.chooser = chooser;
    return this;
  }

  #about(id: number): { agent: string; id: number } {
    return { agent: this.#session.name, id: integerOf('id', id) };
  }

  async #one(
    call: (options: CallOptions) => Promise<{ commitment: WireCommitment | null }>,
  ): Promise<Commitment> {
    return commitmentFromWire((await this.#call(call)).commitment!);
  }

  async #call<T>(call: (options: CallOptions) => Promise<T>): Promise<T> {
    if (this.#session.closed.aborted) throw closedError();
    return this.#session.call(call);
  }
}

function noticeOf({ origin, kqml }: Message): CommitmentNotice {
  if (origin.trust !== 'platform') throw new RejectMessage('only the platform sends notices');
  const field = (name: string): string | undefined => kqml.get(name)?.text;
  return {
    id: Number(field('id')),
    state: field('state') as CommitmentOutcome,
    debtor: field('debtor'),
    creditor: field('creditor') ?? '',
    performative: field('performative') ?? '',
    act: field('act'),
    conversationId: field('conversation'),
    replyWith: field('label'),
    reason: field('reason'),
  };
}
