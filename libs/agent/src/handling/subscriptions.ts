import { createHash } from 'node:crypto';
import { nameKey, type CallOptions, type Subscription, type Transport } from '@entente/contracts';
import type { Pattern } from '@entente/kqml';
import type { Session } from '../session/session.js';

/** The agent's subscriptions and groups: collected until it starts, and kept up to date after. */
export class Subscriptions {
  readonly #subscriptions = new Map<string, Subscription>();
  readonly #groups = new Map<string, string>();
  #isDeclared = false;
  #lastChange: Promise<unknown> = Promise.resolve();

  constructor(private readonly session: Session) {}

  subscribe(pattern: Pattern): Promise<void> {
    const subscription = toSubscription(pattern);
    this.#subscriptions.set(subscription.id, subscription);
    return this.#change(
      (transport, options) =>
        transport.subscribe({ agent: this.session.name, subscriptions: [subscription] }, options),
      () => this.#subscriptions.delete(subscription.id),
    );
  }

  unsubscribe(pattern: Pattern): Promise<void> {
    const { id } = toSubscription(pattern);
    this.#subscriptions.delete(id);
    return this.#change((transport, options) =>
      transport.unsubscribe({ agent: this.session.name, ids: [id] }, options),
    );
  }

  join(group: string): Promise<void> {
    this.#groups.set(nameKey(group), group);
    return this.#change(
      (transport, options) =>
        transport.joinGroups({ agent: this.session.name, groups: [group] }, options),
      () => this.#groups.delete(nameKey(group)),
    );
  }

  leave(group: string): Promise<void> {
    this.#groups.delete(nameKey(group));
    return this.#change((transport, options) =>
      transport.leaveGroups({ agent: this.session.name, groups: [group] }, options),
    );
  }

  /** Replaces whatever an earlier run left. */
  declare(): Promise<void> {
    this.#isDeclared = true;
    return this.restore();
  }

  restore(): Promise<void> {
    const agent = this.session.name;
    const subscriptions = [...this.#subscriptions.values()];
    const groups = [...this.#groups.values()];
    if (!this.session.mayManage && subscriptions.length + groups.length === 0)
      return Promise.resolve();
    return this.#change((transport, options) =>
      Promise.all([
        transport.subscribe({ agent, subscriptions, replace: true }, options),
        transport.joinGroups({ agent, groups, replace: true }, options),
      ]),
    );
  }

  /** One at a time, so that the platform ends up with the last word. */
  async #change(
    call: (transport: Transport, options: CallOptions) => Promise<unknown>,
    undo?: () => void,
  ): Promise<void> {
    if (!this.#isDeclared) return;
    const change = this.#lastChange.then(() =>
      this.session.call((options) => call(this.session.transport, options)),
    );
    this.#lastChange = change.catch(() => undo?.());
    await change;
  }
}

function toSubscription(pattern: Pattern): Subscription {
  return {
    pattern: pattern.toString(),
    id: createHash('sha256').update(pattern.key).digest('base64url').slice(0, 22),
    ownCopy: false,
    allTraffic: false,
    partition: 0,
    partitionCount: 0,
  };
}
