import { randomUUID } from 'node:crypto';
import {
  abortingWith,
  isTransient,
  messageOf,
  onAbort,
  pause,
  retrying,
  StatusError,
  undefinedOn,
  Wakeup,
  type BeginExecutionResponse,
  type Commitments as Client,
  type FinishExecutionRequest,
} from '@entente/contracts';
import { reasonFor, reasonOf } from '../errors.js';
import { isOutage } from '../session/outages.js';
import type { Session } from '../session/session.js';
import type { ActionResult, Commitment, CommitmentAction, CommitmentChooser } from './types.js';
import { commitmentFromWire, int32Of } from './wire.js';

const DEFER = 8765;
const DROP = 8766;
const PULL_WAIT_MS = 30_000;
/** How long the commitment of a process that has died waits to be offered again. */
const LEASE_MS = 5000;
const RENEW_MS = 1000;
/** An action that defers, with nothing else to run, must not spin. */
const DEFER_PAUSE_MS = 100;
const FAILURE_PAUSE_MS = 1000;

type Outcome = Pick<FinishExecutionRequest, 'status' | 'raised' | 'reason'>;
type Lease = Pick<FinishExecutionRequest, 'agent' | 'id' | 'leaseId'>;

/** Runs an agent's executable commitments, one at a time. */
export class ActionRunner {
  chooser: CommitmentChooser | undefined;
  readonly #actions = new Map<string, CommitmentAction>();
  readonly #stopping = new AbortController();
  /** Those whose last run here was deferred, since the last pause. */
  readonly #deferred = new Set<number>();
  #pulling: AbortController | undefined;
  readonly #resumed = new Wakeup();
  #isStarted = false;
  #isHeld = false;
  #isDraining = false;
  #loop: Promise<void> | undefined;

  constructor(
    private readonly session: Session,
    private readonly client: Client,
  ) {}

  add(name: string, action: CommitmentAction): void {
    this.#actions.set(name, action);
    // The pull that is waiting does not know of this action.
    this.#pulling?.abort();
    if (this.#isStarted) this.start();
  }

  /** An agent with no action never calls the service, and so does not need it. */
  start(): void {
    this.#isStarted = true;
    if (this.#actions.size > 0) this.#loop ??= this.#run();
  }

  /** A suspended agent begins no action. */
  hold(isHeld: boolean): void {
    this.#isHeld = isHeld;
    this.#pulling?.abort();
    this.#resumed.notify();
  }

  /** Begins no more actions, and resolves once none is running. */
  async drain(): Promise<void> {
    this.#isDraining = true;
    this.hold(true);
    await this.#loop;
  }

  /** As `drain`, but it interrupts the action. */
  stop(): Promise<void> {
    this.#stopping.abort(new StatusError('CANCELLED', 'the agent is stopping'));
    return this.drain();
  }

  async #run(): Promise<void> {
    const { signal } = this.#stopping;
    let lastFailure = '';
    while (!this.#isDraining) {
      if (this.#isHeld) {
        await this.#resumed.wait();
        continue;
      }
      try {
        const candidates = await this.#pull();
        if (candidates.length > 0 && !this.#isHeld) await this.#execute(this.#choose(candidates));
        lastFailure = '';
      } catch (cause) {
        const failure = `commitments cannot be run: ${messageOf(cause)}`;
        if (!isTransient(cause) && !signal.aborted && failure !== lastFailure)
          this.session.report(new Error(failure, { cause }));
        lastFailure = failure;
        await pause(FAILURE_PAUSE_MS, signal);
      }
    }
  }

  async #pull(): Promise<Commitment[]> {
    const { signal } = (this.#pulling = new AbortController());
    const request = {
      agent: this.session.name,
      actions: [...this.#actions.keys()],
      waitMs: PULL_WAIT_MS,
    };
    try {
      const { commitments } = await this.client.pullExecutable(request, { signal });
      return commitments.map(commitmentFromWire);
    } catch (error) {
      if (signal.aborted) return [];
      throw error;
    }
  }

  #choose(candidates: Commitment[]): Commitment {
    try {
      return nextToRun(candidates, this.chooser);
    } catch (cause) {
      this.session.report(new Error(`the chooser was passed over: ${messageOf(cause)}`, { cause }));
      return nextToRun(candidates);
    }
  }

  async #execute({ id }: Commitment): Promise<void> {
    if (this.#deferred.has(id)) {
      this.#deferred.clear();
      return pause(DEFER_PAUSE_MS, this.#stopping.signal);
    }
    const lease = { agent: this.session.name, id, leaseId: randomUUID() };
    const begun = await this.session
      .call((call) => this.client.beginExecution({ ...lease, leaseMs: LEASE_MS }, call))
      .catch(ignoreLoss);
    const outcome = begun && (await this.#act(lease, begun));
    if (!outcome) return;
    if (outcome.status === DEFER) this.#deferred.add(id);
    else this.#deferred.clear();
    const finish = (): Promise<unknown> =>
      this.session.call((call) => this.client.finishExecution({ ...lease, ...outcome }, call));
    // It outlasts any outage, since an action whose outcome is lost would run again.
    await retrying(this.#stopping.signal, finish, { isRetryable: isOutage }).catch(ignoreLoss);
  }

  /** Gives no outcome for an action that was cut short, so that its lease runs out. */
  async #act(lease: Lease, begun: BeginExecutionResponse): Promise<Outcome | undefined> {
    const commitment = commitmentFromWire(begun.commitment!);
    const aborter = new AbortController();
    const { signal } = aborter;
    const forget = onAbort(this.#stopping.signal, () =>
      aborter.abort(this.#stopping.signal.reason),
    );
    const done = abortingWith(this.session.closed);
    const outagesAtStart = this.session.outages.count;
    void this.#keepLease(lease, done.signal, aborter);
    try {
      signal.throwIfAborted();
      const result = await this.#actions.get(commitment.action!)!(commitment, {
        signal,
        attempt: begun.attempt,
      });
      return { status: statusOf(result), raised: false, reason: '' };
    } catch (cause) {
      if (signal.aborted) return undefined;
      const session = this.session;
      session.report(
        new Error(`the action of commitment ${lease.id} threw: ${reasonOf(cause)}`, { cause }),
      );
      // The platform's absence is not the action's fault, so it gets another turn.
      if (session.outages.explains(cause, outagesAtStart)) return undefined;
      // The creditor, and the delegates of both parties, can read the history.
      return { status: 0, raised: true, reason: reasonFor(session, undefined, cause) };
    } finally {
      forget();
      done.abort();
    }
  }

  async #keepLease(lease: Lease, signal: AbortSignal, aborter: AbortController): Promise<void> {
    for (await pause(RENEW_MS, signal); !signal.aborted; await pause(RENEW_MS, signal)) {
      try {
        await this.client.renewExecution(lease, { signal });
      } catch (error) {
        if (!isTransient(error) && !signal.aborted) return aborter.abort(error);
      }
    }
  }
}

function statusOf(result: ActionResult): number {
  if (result === 'defer') return DEFER;
  if (result === 'drop') return DROP;
  // An arrow function often returns something by the way, such as the receipt of a send.
  return typeof result === 'number' ? int32Of("an action's status", result) : 0;
}

/** It has ended meanwhile, or another process of this name has taken it. */
const ignoreLoss = undefinedOn('FAILED_PRECONDITION', 'ABORTED', 'NOT_FOUND');

/**
 * Lists the ids of the more specific commitments that the same message made. The service works that
 * out, since the type hierarchy is its own.
 */
const YIELDS_TO = 'yields-to';

/** CASA's order. There must be at least one candidate. */
export function nextToRun(candidates: Commitment[], chooser?: CommitmentChooser): Commitment {
  if (candidates.length === 1) return candidates[0]!;
  const unmarked = candidates.filter(({ flags }) => !flags.includes('marked'));
  const round = unmarked.length > 0 ? unmarked : candidates;
  const chosen = chooser?.([...round]);
  if (chosen !== undefined && !round.includes(chosen))
    throw new TypeError('the chooser must return one of the candidates, or undefined');
  let next = chosen ?? round.toSorted((a, b) => b.priority - a.priority || a.id - b.id)[0]!;
  // Parameters can be edited, so each is left only once.
  for (const left = new Set<Commitment>(); ;) {
    left.add(next);
    const ids = next.parameters[YIELDS_TO]?.split(' ').map(Number) ?? [];
    const specific = round.find((other) => ids.includes(other.id) && !left.has(other));
    if (!specific) return next;
    next = specific;
  }
}
