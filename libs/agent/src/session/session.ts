import {
  InboxReader,
  Producer,
  SilenceTimer,
  type SecureCaller,
  type ReaderOptions,
  type SignatureCheck,
} from '@entente/client';
import {
  hasCode,
  isTransient,
  messageOf,
  retrying,
  StatusError,
  type AgentSpec,
  type CallOptions,
  type Transport,
} from '@entente/contracts';
import { Outages } from './outages.js';
import { Outbox } from './outbox.js';
import { TimeSlices } from './time-slices.js';

/** How long the platform may be silent before a caller that waits for it is told. */
export const GIVE_UP_MS = 30_000;

/** What the parts of one agent share: its name, and its ways to the platform. */
export class Session {
  readonly producer: Producer;
  readonly outbox: Outbox;
  readonly slices: TimeSlices;
  readonly outages = new Outages();
  /** Its main inbox has a reader, which registers it again whenever that is needed. */
  isReading = false;
  /** How far a test has moved the platform's clock, as of the last mail. */
  skippedMs = 0;
  /** By subject: what the agent has told other services, to tell again after a restore. */
  readonly declarations = new Map<string, () => Promise<unknown>>();

  /** @param anonymous The spec that registers the agent again, if its name is made up. */
  constructor(
    readonly name: string,
    readonly anonymous: AgentSpec | undefined,
    readonly transport: Transport,
    readonly report: (error: Error) => void,
    private readonly signatures: SignatureCheck,
    /** Undefined in open mode. */
    readonly identity?: SecureCaller,
  ) {
    this.producer = new Producer(transport, GIVE_UP_MS, {
      beforeStream: (options) =>
        this.isReading ? Promise.resolve() : this.#registerAgain(options),
      onGiveUp: this.outages.noteFailedCall,
    });
    this.outbox = new Outbox(this.producer);
    this.slices = new TimeSlices(this.producer);
  }

  /** Aborts once the agent has closed. */
  get closed(): AbortSignal {
    return this.producer.closed;
  }

  /** False for a delegate that must leave the name's inboxes, subscriptions and groups as they are. */
  get mayManage(): boolean {
    return this.identity?.actingFor?.permissions.includes('manage') ?? true;
  }

  /** The time to compare the platform's times with. */
  now(): number {
    return Date.now() + this.skippedMs;
  }

  /** Makes a call that is safe to repeat, riding out a restart of the platform. */
  call<T>(call: (options: CallOptions) => Promise<T>): Promise<T> {
    const signal = this.closed;
    const silence = new SilenceTimer(GIVE_UP_MS);
    const isRetryable = (error: unknown): boolean =>
      isTransient(error) && !silence.isOverAfterFailure();
    return retrying(signal, () => call({ signal }), { isRetryable }).catch(this.#failCall);
  }

  reader(options: ReaderOptions): InboxReader {
    return new InboxReader(this.transport, this.producer, {
      signatures: this.signatures,
      onSkipped: (skippedMs) => (this.skippedMs = skippedMs),
      onBreak: this.outages.noteBreak,
      registerAgain: this.#registerAgain,
      ...options,
      request: { agent: this.name, register: this.anonymous ?? null, ...options.request },
    });
  }

  async open(reader: InboxReader): Promise<void> {
    await reader.open(GIVE_UP_MS).catch((error: unknown) => {
      if (hasCode(error, 'CANCELLED')) throw error;
      this.#failCall(error);
    });
  }

  /** The store may have been restored to a time before this name. A delegate's name is not its own. */
  readonly #registerAgain = async (options: CallOptions): Promise<void> => {
    if (this.anonymous || this.identity?.actingFor) return;
    await this.transport.registerAgent({ name: this.name }, options).catch((error: unknown) => {
      // A send needs no mailbox, and a reader gets its own refusal.
      if (isTransient(error)) throw error;
    });
  };

  readonly #failCall = (cause: unknown): never => {
    if (!isTransient(cause) || this.closed.aborted) throw cause;
    this.outages.noteFailedCall();
    const reason = `the platform has been silent or failing for ${GIVE_UP_MS / 1000} s: ${messageOf(cause)}`;
    throw new StatusError('UNAVAILABLE', reason, { cause });
  };
}

export function closedError(): StatusError {
  return new StatusError('CANCELLED', 'the agent is closed');
}
