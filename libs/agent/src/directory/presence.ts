import { randomUUID } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import {
  attempts,
  hasCode,
  isTransient,
  messageOf,
  onAbort,
  pause,
  StatusError,
  toStatusError,
  type Description,
  type Directory,
  type OpenPresenceResponse,
} from '@entente/contracts';
import { closedError, type Session } from '../session/session.js';

/** A platform may have no directory, or get one later. */
const LOOK_FOR_DIRECTORY_MS = 10_000;
/** The lease ends by itself, so closing does not wait long for a directory that is away. */
const CLOSE_TIMEOUT_MS = 1000;

/** Keeps this run listed and online, in the background, and hears its lifecycle commands. */
export class Presence {
  /** Why it has given up, if it has. */
  failure: StatusError | undefined;
  /** It is registered when the run begins, and again if its entry has been lost. */
  description: Description | null;
  readonly #runId = randomUUID();
  readonly #closing = new AbortController();
  #lastCommand = 0;
  #isListed = false;
  /** Set while the platform has no directory. */
  #absence: StatusError | undefined;
  readonly #changes = new EventEmitter().setMaxListeners(0);
  readonly #kept: Promise<void>;

  constructor(
    private readonly session: Session,
    private readonly directory: Directory,
    private readonly leaseMs: number,
    description: Description | null,
    private readonly onNews: (news: OpenPresenceResponse) => void,
  ) {
    this.description = description;
    this.#kept = this.#keep().finally(() => this.#changes.emit('change'));
  }

  /** Resolves once the agent has been listed, and rejects if the next attempt at that fails. */
  async listed(): Promise<void> {
    let cause: unknown;
    while (!this.#isListed) {
      const failure = this.failure ?? this.#absence;
      if (failure) throw failure;
      if (this.#closing.signal.aborted) throw closedError();
      if (cause) throw new StatusError('UNAVAILABLE', messageOf(cause), { cause });
      [cause] = (await once(this.#changes, 'change')) as unknown[];
    }
  }

  /** Stops, and leaves the lease to run out. Says whether it had not stopped already. */
  async abandon(): Promise<boolean> {
    this.#closing.abort();
    await this.#kept;
    if (this.failure) return false;
    this.failure = closedError();
    return true;
  }

  /** Goes offline now. */
  async close(): Promise<void> {
    if (!(await this.abandon())) return;
    await this.directory
      .closePresence(
        { name: this.session.name, runId: this.#runId },
        { signal: AbortSignal.timeout(CLOSE_TIMEOUT_MS) },
      )
      .catch(() => {});
  }

  async #keep(): Promise<void> {
    const { signal } = this.#closing;
    for await (const attempt of attempts(signal)) {
      try {
        await this.#keepOneLease(() => attempt.reset());
      } catch (error) {
        const isAbsent = hasCode(error, 'UNIMPLEMENTED');
        if (!isAbsent && !isTransient(error) && !hasCode(error, 'ABORTED'))
          return this.#giveUp(error);
        if (isAbsent) this.#absence = error;
        this.#changes.emit('change', error);
        if (isAbsent) await pause(LOOK_FOR_DIRECTORY_MS, signal);
      }
      if (this.failure) return;
    }
  }

  async #keepOneLease(onOpen: () => void): Promise<void> {
    const attempt = new AbortController();
    const end = (): void => attempt.abort();
    const forget = onAbort(this.#closing.signal, end);
    const request = { ...this.#lease(), description: this.description, ifAbsent: this.#isListed };
    let renewals: Promise<void> | undefined;
    try {
      for await (const news of this.directory.openPresence(request, { signal: attempt.signal })) {
        onOpen();
        this.#isListed = true;
        this.#absence = undefined;
        this.#changes.emit('change');
        renewals ??= this.#renew(attempt.signal).finally(end);
        this.#lastCommand = news.commands.at(-1)?.number ?? this.#lastCommand;
        if (news.deregistered)
          this.failure = new StatusError('NOT_FOUND', 'the agent has been deregistered');
        this.onNews(news);
      }
    } finally {
      forget();
      end();
    }
  }

  /** Resolves when the lease has ended. */
  async #renew(signal: AbortSignal): Promise<void> {
    const intervalMs = Math.floor(this.leaseMs / 4);
    for (await pause(intervalMs, signal); !signal.aborted; await pause(intervalMs, signal)) {
      try {
        await this.directory.renewPresence(this.#lease(), {
          signal: AbortSignal.timeout(2 * intervalMs),
        });
      } catch (error) {
        if (hasCode(error, 'NOT_FOUND')) return;
      }
    }
  }

  #lease(): { name: string; runId: string; leaseMs: number; lastCommand: number } {
    const { session, leaseMs } = this;
    return { name: session.name, runId: this.#runId, leaseMs, lastCommand: this.#lastCommand };
  }

  #giveUp(cause: unknown): void {
    const { code, message } = toStatusError(cause);
    this.failure = new StatusError(code, `the directory refused it: ${message}`, { cause });
    // The agent stops for that, and says so itself.
    if (code !== 'UNAUTHENTICATED') this.session.report(this.failure);
  }
}
