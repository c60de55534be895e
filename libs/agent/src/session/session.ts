import {
  InboxReader,
  Producer,
  type Identity,
  type ReaderOptions,
  type SignatureCheck,
} from '@entente/client';
import {
  finishesWithin,
  retrying,
  StatusError,
  type AgentSpec,
  type CallOptions,
  type Transport,
} from '@entente/contracts';
import { Outbox } from './outbox.js';
import { TimeSlices } from './time-slices.js';

/** How long the platform may be away before a caller that waits for it is told. */
const GIVE_UP_MS = 30_000;

/** What the parts of one agent share: its name, and its ways to the platform. */
export class Session {
  readonly producer: Producer;
  readonly outbox: Outbox;
  readonly slices: TimeSlices;
  /** How many calls have failed because the platform was away. */
  failedCalls = 0;
  /** How often a stream of mail has broken. */
  breaks = 0;

  /** @param anonymous The spec that registers the agent again, if its name is made up. */
  constructor(
    readonly name: string,
    readonly anonymous: AgentSpec | undefined,
    readonly transport: Transport,
    readonly report: (error: Error) => void,
    private readonly signatures: SignatureCheck,
    /** Undefined in open mode. */
    readonly identity?: Identity,
  ) {
    this.producer = new Producer(transport, GIVE_UP_MS, () => this.failedCalls++);
    this.outbox = new Outbox(this.producer);
    this.slices = new TimeSlices(this.producer);
  }

  /** False for a delegate that must leave the name's inboxes, subscriptions and groups as they are. */
  get mayManage(): boolean {
    return this.identity?.actingFor?.permissions.includes('manage') ?? true;
  }

  /** Makes a call that is safe to repeat, riding out a restart of the platform. */
  call<T>(call: (transport: Transport, options: CallOptions) => Promise<T>): Promise<T> {
    const timeout = AbortSignal.timeout(GIVE_UP_MS);
    const signal = AbortSignal.any([timeout, this.producer.closed]);
    return retrying(signal, () => call(this.transport, { signal })).catch((cause: unknown) => {
      throw timeout.aborted ? this.#platformAway(cause) : cause;
    });
  }

  reader(options: ReaderOptions): InboxReader {
    const request = { agent: this.name, register: this.anonymous ?? null, ...options.request };
    const { transport, producer, signatures } = this;
    const onBreak = (): void => void this.breaks++;
    return new InboxReader(transport, producer, { signatures, onBreak, ...options, request });
  }

  async open(reader: InboxReader): Promise<void> {
    const opened = reader.open();
    if (await finishesWithin(GIVE_UP_MS, opened)) return void (await opened);
    await reader.close();
    throw this.#platformAway(new Error('its inbox could not be opened'));
  }

  #platformAway(cause: unknown): StatusError {
    this.failedCalls++;
    const reason = `the platform has not answered for ${GIVE_UP_MS / 1000} s`;
    return new StatusError('UNAVAILABLE', reason, { cause });
  }
}

export function closedError(): StatusError {
  return new StatusError('CANCELLED', 'the agent is closed');
}
