import { InboxReader, Producer, type Received } from '@entente/client';
import {
  attempts,
  finishesWithin,
  hasCode,
  messageOf,
  pause,
  retrying,
  TRAFFIC_LOG_MAILBOX,
} from '@entente/contracts';
import type { Transport } from '@entente/contracts';
import type { Service, ServiceContext } from '@entente/runtime';
import { LogFile } from './log-file.js';

const agent = TRAFFIC_LOG_MAILBOX;
/** Copies go on gathering this long with no writer, as while another replica takes over. */
const HOLD_MS = 30_000;
const BACKOFF = { initialDelayMs: 1000 };
const DRAIN_TIMEOUT_MS = 3000;
const DRAIN_CHECK_INTERVAL_MS = 10;
const EVERYTHING = {
  id: '',
  pattern: '(* . *)',
  allTraffic: true,
  nameReceivers: true,
  ownCopy: false,
  partition: 0,
  partitionCount: 0,
};

export interface TrafficLogOptions {
  folder: string;
  /** No other replica could take over, so the copying ends with this one. */
  isAlone: boolean;
}

/** Writes a copy of every accepted message to a file. Of several replicas, one writes at a time. */
export class TrafficLog implements Service {
  readonly started: Promise<void>;
  readonly #context: ServiceContext;
  readonly #transport: Transport;
  readonly #options: TrafficLogOptions;
  readonly #producer: Producer;
  readonly #stopping = new AbortController();
  #file: LogFile | undefined;
  #reader: InboxReader | undefined;
  #written: Promise<void> = Promise.resolve();

  constructor(context: ServiceContext, transport: Transport, options: TrafficLogOptions) {
    this.#context = context;
    this.#transport = transport;
    this.#options = options;
    this.#producer = new Producer(transport);
    this.started = this.#start();
  }

  isReady(): boolean {
    return true;
  }

  async stop(): Promise<void> {
    if (this.#reader) await finishesWithin(DRAIN_TIMEOUT_MS, this.#drain());
    this.#stopping.abort();
    await this.#written;
    await this.#reader?.close(this.#options.isAlone);
    await this.#producer.close(0);
    await this.#file?.close().catch((error: unknown) => this.#warn(error));
  }

  async #start(): Promise<void> {
    const { clock, log } = this.#context;
    const { folder } = this.#options;
    this.#file = await LogFile.create(folder, clock.now()).catch((cause: unknown) => {
      throw new Error(`--traffic-log ${folder} cannot be written: ${messageOf(cause)}`, { cause });
    });
    log.info({ file: this.#file.path }, 'logging the traffic');
    await this.#read();
    void this.#standBy();
  }

  async #standBy(): Promise<void> {
    for await (const { failures } of attempts(this.#stopping.signal, BACKOFF))
      if (failures > 0 && !this.#reader)
        await this.#read().catch((error: unknown) => this.#warn(error));
  }

  async #read(): Promise<void> {
    const register = { holdMs: HOLD_MS, anonymous: true, dialect: '', attributes: {} };
    const subscribe = (): Promise<unknown> =>
      retrying(this.#stopping.signal, () =>
        this.#transport.subscribe({ agent, subscriptions: [EVERYTHING] }),
      );
    const reader: InboxReader = new InboxReader(this.#transport, this.#producer, {
      request: { agent, mode: 'READ_MODE_IF_FREE', register, maxMessages: 4096 },
      // The reader's window bounds this chain.
      onMail: (mail) => void (this.#written = this.#written.then(() => this.#write(reader, mail))),
      onEnd: () => (this.#reader = undefined),
      onNewInbox: () => void subscribe().catch((error: unknown) => this.#warn(error)),
    });
    this.#reader = reader;
    try {
      await reader.open();
      await subscribe();
    } catch (error) {
      this.#reader = undefined;
      await reader.close();
      if (!hasCode(error, 'ALREADY_EXISTS', 'CANCELLED')) throw error;
    }
  }

  async #write(reader: InboxReader, mail: Received[]): Promise<void> {
    for await (const { failures } of attempts(this.#stopping.signal, BACKOFF)) {
      try {
        await this.#file!.append(mail.map(({ message }) => message));
        return reader.settle(mail, 'OUTCOME_ACKNOWLEDGE');
      } catch (error) {
        if (failures === 0) this.#warn(error);
      }
    }
  }

  /** Replicas leave what is still to come to the one that takes over. */
  async #drain(): Promise<void> {
    const { signal } = this.#stopping;
    while (this.#options.isAlone && !signal.aborted) {
      if ((await this.#transport.getWatermark({ agent })).waiting === 0) return;
      await pause(DRAIN_CHECK_INTERVAL_MS, signal);
    }
  }

  #warn(error: unknown): void {
    this.#context.log.warn(
      { cause: messageOf(error) },
      'the traffic log is held up (--traffic-log)',
    );
  }
}
