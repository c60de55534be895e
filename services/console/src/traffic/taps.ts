import { overLimit, PLAIN_SPELLING, type Subscription } from '@entente/contracts';
import type { TrafficFilter } from '../views.js';
import { copiesOf } from './copy-inbox.js';
import { Tap, type Listener, type TapOptions } from './tap.js';

/** Each costs the transport a little for every message. */
const MAX_TAPS = 8;

/** Pages that watch the same traffic share one tap, which ends with the last of them. */
export class Taps {
  readonly #open = new Map<string, Tap>();
  readonly #closing = new Set<Promise<unknown>>();

  constructor(private readonly options: TapOptions) {}

  listen(
    only: TrafficFilter | undefined,
    listener: Listener,
  ): { opened: Promise<void>; stop: () => void } {
    const subscription = only ? narrowedTo(only) : copiesOf();
    const key = JSON.stringify(subscription);
    if (only && !this.#open.has(key) && this.#open.size >= MAX_TAPS)
      throw overLimit(
        `${MAX_TAPS} different filters are being watched already; close another page`,
      );
    const tap = this.#open.get(key) ?? new Tap(this.options, subscription);
    this.#open.set(key, tap);
    const forget = (): void => void (this.#open.get(key) === tap && this.#open.delete(key));
    const own: Listener = {
      onTraffic: (traffic) => listener.onTraffic(traffic),
      onEnd(error) {
        forget();
        listener.onEnd(error);
      },
    };
    tap.listeners.add(own);
    const stop = (): void => {
      if (!tap.listeners.delete(own) || tap.listeners.size > 0) return;
      forget();
      const closed: Promise<unknown> = tap.close().then(() => this.#closing.delete(closed));
      this.#closing.add(closed);
    };
    return { opened: tap.opened, stop };
  }

  async closed(): Promise<void> {
    await Promise.all(this.#closing);
  }
}

/** A subscription has one pattern, so the page applies the rest of the filter. */
function narrowedTo({ agent, conversation, pattern }: TrafficFilter): Subscription {
  const ofConversation =
    conversation &&
    `(* &key :conversation-id ${PLAIN_SPELLING.field(conversation, 'conversationId')})`;
  return copiesOf(ofConversation || pattern || undefined, agent || undefined);
}
