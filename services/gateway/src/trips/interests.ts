import { createHash } from 'node:crypto';
import { hasCode, nameKey, type Subscription } from '@entente/contracts';
import type { Pattern } from '@entente/kqml';
import type { Mailbox } from './mailbox.js';

/** A longer key is replaced by its hash in a subscription's id. */
const MAX_KEY_LENGTH = 100;

/**
 * One connection's subscriptions and groups. The transport keeps them per agent; this copy is for
 * moving them from one of the connection's agents to another.
 */
export class Interests {
  readonly #subscriptions: Subscription[] = [];
  /** How often each pattern was subscribed to. TRIPS sends a copy for each time. */
  readonly #counts = new Map<string, number>();

  get hasSubscriptions(): boolean {
    return this.#subscriptions.length > 0;
  }

  /** A module that does as it did before gets the same ids, and so adopts what is held for it. */
  async subscribe(mailbox: Mailbox, pattern: Pattern): Promise<void> {
    const key =
      pattern.key.length > MAX_KEY_LENGTH
        ? createHash('sha256').update(pattern.key).digest('hex')
        : pattern.key;
    const count = (this.#counts.get(key) ?? 0) + 1;
    const subscription: Subscription = {
      pattern: pattern.toString(),
      id: `${count}:${key}`,
      ownCopy: true,
      allTraffic: false,
      partition: 0,
      partitionCount: 0,
    };
    await subscribe(mailbox, [subscription], false);
    this.#subscriptions.push(subscription);
    this.#counts.set(key, count);
  }

  /** Gives the agent the connection's subscriptions, beside any that are held for it. */
  async copySubscriptions(mailbox: Mailbox): Promise<void> {
    if (this.hasSubscriptions) await subscribe(mailbox, [...this.#subscriptions], false);
  }

  /** Leaves the agent the connection's subscriptions if it is the primary, and otherwise none. */
  endOtherSubscriptions(mailbox: Mailbox, isPrimary: boolean): Promise<void> {
    return subscribe(mailbox, isPrimary ? [...this.#subscriptions] : [], true);
  }

  /** False if the name is not one that a group can have. */
  async join(mailbox: Mailbox, group: string): Promise<boolean> {
    try {
      await join(mailbox, [group], false);
    } catch (error) {
      if (hasCode(error, 'FAILED_PRECONDITION', 'INVALID_ARGUMENT')) return false;
      throw error;
    }
    mailbox.groups.add(nameKey(group));
    return true;
  }

  /** Makes the agent a member of the groups that this connection put it in, and of no others. */
  setGroups(mailbox: Mailbox): Promise<void> {
    return join(mailbox, [...mailbox.groups], true);
  }
}

function subscribe(to: Mailbox, subscriptions: Subscription[], replace: boolean): Promise<void> {
  return to.change((transport) => transport.subscribe({ agent: to.name, subscriptions, replace }));
}

function join(member: Mailbox, groups: string[], replace: boolean): Promise<void> {
  return member.change((transport) =>
    transport.joinGroups({ agent: member.name, groups, replace }),
  );
}
