import { attempts, CONSOLE_MAILBOX, hasCode, messageOf, pause } from '@entente/contracts';
import type { Inbox, Transport } from '@entente/contracts';
import { CLOCK_SLACK_MS, type ServiceContext } from '@entente/runtime';
import type { ConsoleSettings } from '../settings.js';
import {
  acknowledging,
  copiesOf,
  reducedInFlood,
  HISTORY_INBOX,
  DRAIN_RATE,
} from './copy-inbox.js';

const LOOK_EVERY_MS = 1000;
const MAX_RETRY_MS = 250;
/** Mail goes this much before its time along with older mail, so that ageing takes few writes. */
const EARLY_SHARE = 0.1;
/** A space's history counts against its stored bytes, and may take this part of them. */
const SHARE_OF_QUOTA = 1 / 32;

export interface HistoryOptions extends Pick<ServiceContext, 'clock' | 'log' | 'space'> {
  transport: Transport;
  settings: ConsoleSettings;
  stopping: AbortSignal;
}

/**
 * Recent traffic is an inbox of copies that has no reader: they are stored by the commits that
 * store their originals, and any replica can peek at them. This keeps it within its bounds.
 */
export class History {
  /** Resolves once traffic is being copied, or is known not to be. */
  readonly opened: Promise<void>;
  readonly ended: Promise<void>;
  /** No copy is older than this. */
  #oldestMs = 0;
  #missed = 0;
  #isKept: boolean;
  readonly #maxBytes: number;

  constructor(private readonly options: HistoryOptions) {
    this.#isKept = options.settings.consoleHistory > 0;
    const quota = options.space?.quotas.storedBytes ?? Infinity;
    this.#maxBytes = Math.min(
      options.settings.consoleHistorySize,
      Math.ceil(quota * SHARE_OF_QUOTA),
    );
    this.opened = this.#openWhenReachable();
    this.ended = this.opened.then(
      () => this.#keep(),
      () => {},
    );
  }

  /** When its oldest copy will be too old. */
  async nextDueMs(): Promise<number> {
    if (!this.#isKept) return Infinity;
    const { transport, settings, stopping: signal } = this.options;
    const { deliveries } = await transport.peekInbox({ ...HISTORY_INBOX, pageSize: 1 }, { signal });
    return (deliveries[0]?.message!.acceptedAtMs ?? Infinity) + settings.consoleHistoryAge;
  }

  async #openWhenReachable(): Promise<void> {
    const { log, stopping } = this.options;
    let lastCause = '';
    for await (const _ of attempts(stopping, { maxDelayMs: MAX_RETRY_MS })) {
      try {
        return await this.#open();
      } catch (error) {
        const cause = messageOf(error);
        // The operator's limits may leave it no room, and the platform must start all the same.
        if (hasCode(error, 'RESOURCE_EXHAUSTED')) {
          this.#isKept = false;
          return log.warn({ cause }, 'the console can keep no history');
        }
        if (cause !== lastCause && !stopping.aborted)
          log.warn({ cause }, 'waiting for the transport (--transport)');
        lastCause = cause;
      }
    }
    stopping.throwIfAborted();
  }

  /** If all is as the settings have it, nothing is written. */
  async #open(): Promise<void> {
    const { transport, settings, stopping: signal } = this.options;
    const [maxMessages, maxBytes] = [settings.consoleHistory, this.#maxBytes];
    await transport.registerAgent({ name: CONSOLE_MAILBOX }, { signal });
    const spec = (await this.#find())?.spec;
    if (spec && (spec.maxMessages !== maxMessages || spec.maxBytes !== maxBytes))
      await transport.deleteInbox(HISTORY_INBOX, { signal });
    if (maxMessages === 0) return;
    const wanted = { maxMessages, maxBytes, replyLabel: '' };
    await transport.createInbox({ ...HISTORY_INBOX, spec: wanted }, { signal });
    await transport.subscribe({ ...HISTORY_INBOX, subscriptions: [copiesOf()] }, { signal });
  }

  async #keep(): Promise<void> {
    const { log, stopping } = this.options;
    while (this.#isKept) {
      await pause(LOOK_EVERY_MS, stopping);
      if (stopping.aborted) return;
      try {
        const inbox = await this.#find();
        await (inbox ? this.#trim(inbox) : this.#openWhenReachable());
      } catch (error) {
        log.debug({ cause: messageOf(error) }, "could not trim the console's history");
      }
    }
  }

  async #find(): Promise<Inbox | undefined> {
    const { transport, stopping: signal } = this.options;
    const { inboxes } = await transport.listInboxes({ agent: CONSOLE_MAILBOX }, { signal });
    return inboxes.find(({ name }) => name === HISTORY_INBOX.inbox);
  }

  async #trim(inbox: Inbox): Promise<void> {
    const { consoleHistory } = this.options.settings;
    const { waiting, bytes } = inbox;
    if (waiting === 0) return;
    const stepMessages = Math.min(DRAIN_RATE.messages, Math.ceil(consoleHistory / 4));
    const stepBytes = Math.min(DRAIN_RATE.bytes, this.#maxBytes / 4);
    if (waiting > consoleHistory - 2 * stepMessages || bytes > this.#maxBytes - 2 * stepBytes)
      await this.#dropOldest(Math.min(stepMessages, Math.ceil((waiting * stepBytes) / bytes)));
    await this.#dropAged(inbox.id);
  }

  /** Copies only ever go from the front, so one tells where all are, unless a restore left a gap. */
  async #dropOldest(count: number): Promise<void> {
    const { transport, stopping: signal } = this.options;
    const { inboxId, nextPosition, waiting, missedCopies } = await transport.getWatermark(
      HISTORY_INBOX,
      { signal },
    );
    const length = Math.min(reducedInFlood(count, missedCopies - this.#missed), waiting);
    this.#missed = missedCopies;
    const [first] = await this.#oldestPositions(1);
    await this.#drop(
      inboxId,
      first === nextPosition - waiting
        ? Array.from({ length }, (_, index) => first + index)
        : await this.#oldestPositions(length),
    );
  }

  async #oldestPositions(count: number): Promise<number[]> {
    const { transport, stopping: signal } = this.options;
    const request = { ...HISTORY_INBOX, pageSize: count };
    const { deliveries } = await transport.peekInbox(request, { signal });
    return deliveries.slice(0, count).map(({ position }) => position);
  }

  async #dropAged(inboxId: number): Promise<void> {
    const { transport, settings, clock, stopping: signal } = this.options;
    const keptFromMs = clock.now() - settings.consoleHistoryAge;
    const latestMs = clock.now() + CLOCK_SLACK_MS;
    if (this.#oldestMs >= keptFromMs && this.#oldestMs <= latestMs) return;
    const { deliveries } = await transport.peekInbox(
      { ...HISTORY_INBOX, pageSize: 1000 },
      { signal },
    );
    // A copy from a clock that was ahead has no known age, and would keep all behind it.
    const times = deliveries.map(({ message }) =>
      message!.acceptedAtMs > latestMs ? 0 : message!.acceptedAtMs,
    );
    const earlyMs = times[0]! < keptFromMs ? settings.consoleHistoryAge * EARLY_SHARE : 0;
    const firstKept = times.findIndex((atMs) => atMs >= keptFromMs + earlyMs);
    const count = firstKept < 0 ? times.length : firstKept;
    await this.#drop(
      inboxId,
      deliveries.slice(0, count).map(({ position }) => position),
    );
    this.#oldestMs = times[count] ?? times.at(-1) ?? 0;
  }

  async #drop(inboxId: number, positions: number[]): Promise<void> {
    const { transport, stopping: signal } = this.options;
    if (positions.length > 0)
      await transport.settleMessages(acknowledging(inboxId, positions), { signal });
  }
}
