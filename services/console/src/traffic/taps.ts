import {
  CONSOLE_MAILBOX,
  overLimit,
  PLAIN_SPELLING,
  type CallOptions,
  type Subscription,
  type Transport,
} from '@entente/contracts';
import type { TrafficFilter } from '../views.js';
import { copiesOf } from './copy-inbox.js';
import { Tap, type Listener, type TapOptions } from './tap.js';

/** In one space. Each costs the transport a little for every message. */
const MAX_TAPS = 8;

export interface TapsOptions extends TapOptions {
  peersIn: (space: string) => { transport: Transport };
}

/** Pages that watch the same traffic share one tap, which ends with the last of them. */
export class Taps {
  readonly #open = new Map<string, Tap>();
  readonly #closing = new Set<Promise<unknown>>();

  constructor(private readonly options: TapsOptions) {}

  /** In the space `default`, the history has done this. */
  async registerMailbox(space: string, options: CallOptions): Promise<void> {
    await this.options.peersIn(space).transport.registerAgent({ name: CONSOLE_MAILBOX }, options);
  }

  listen(
    space: string | undefined,
    only: TrafficFilter | undefined,
    listener: Listener,
  ): { opened: Promise<void>; stop: () => void } {
    const subscription = only ? narrowedTo(only) : copiesOf();
    const prefix = `${space ?? ''} `;
    const key = prefix + JSON.stringify(subscription);
    const inSpace = [...this.#open.keys()].filter((one) => one.startsWith(prefix));
    if (only && !this.#open.has(key) && inSpace.length >= MAX_TAPS)
      throw overLimit(
        `${MAX_TAPS} different filters are being watched already; close another page`,
      );
    const { transport } = space ? this.options.peersIn(space) : this.options;
    const tap = this.#open.get(key) ?? new Tap({ ...this.options, transport }, subscription);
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
