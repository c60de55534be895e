import { hasCode, isCancellation, pause, retryDelayMs, type Mail } from '@entente/contracts';
import { PrivateInbox, SHORT_HOLD_MS } from '../session/private-inbox.js';
import type { Session } from '../session/session.js';

const WINDOW = 256;
const PATTERNS = ['(discard . *)', '(cancel . *)', '(unsubscribe . *)'];

/**
 * Gives a worker a copy of each cancellation that its pool is sent. The original goes to any worker
 * that is free, which the one that is busy with the question is not.
 */
export class PoolCancellations {
  readonly #session: Session;
  readonly #onCancellation: (cancellation: Mail) => void;
  #inbox: PrivateInbox | undefined;
  #isClosed = false;

  constructor(session: Session, onCancellation: (cancellation: Mail) => void) {
    this.#session = session;
    this.#onCancellation = onCancellation;
  }

  async open(): Promise<void> {
    if (this.#inbox || this.#isClosed || !this.#session.mayManage) return;
    const inbox: PrivateInbox = new PrivateInbox(this.#session, {
      spec: { holdMs: SHORT_HOLD_MS },
      window: WINDOW,
      onMail: (mail) => {
        for (const received of mail) {
          if (isCancellation(received.message.envelope)) this.#onCancellation(received.message);
          inbox.acknowledgeSoon(received);
        }
      },
      onEnd: (error) => hasCode(error, 'DATA_LOSS') && void this.#reopen(),
    });
    this.#inbox = inbox;
    try {
      await inbox.opening;
      await this.#subscribe(inbox);
    } catch (error) {
      this.#inbox = undefined;
      await inbox.close();
      throw error;
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#inbox?.close();
  }

  async #subscribe({ name: inbox }: PrivateInbox): Promise<void> {
    const agent = this.#session.name;
    const subscriptions = PATTERNS.map((pattern) => ({
      ...{ pattern, id: '', ownCopy: false, partition: 0, partitionCount: 0 },
      ...{ allTraffic: true, party: agent, receivedOnly: true },
    }));
    await this.#session.call((transport, options) =>
      transport.subscribe({ agent, inbox, subscriptions }, options),
    );
  }

  async #reopen(): Promise<void> {
    this.#inbox = undefined;
    for (let failures = 0; !this.#inbox && !this.#isClosed; failures++) {
      await pause(retryDelayMs(failures), this.#session.producer.closed);
      await this.open().catch(() => {});
    }
  }
}
