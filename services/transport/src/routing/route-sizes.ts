import { overLimit } from '@entente/contracts';
import type { Route } from '../log/route.js';
import type { TransportSettings } from '../settings.js';

/** With its key and its places in the indexes. */
const ROUTE_BYTES = 512;
/** A word or bracket of a pattern, an attribute, or a membership. */
const PART_BYTES = 96;
const CHARACTER_BYTES = 2;
const PATTERN_PARTS = /[^\s()'`,"]+|[('`,"]/g;

/** The spaces other than `default` have the limits once between them, and each may take this part. */
const SHARE_OF_A_SPACE = 1 / 8;
/** Those of the spaces whose logs this process owns. */
const OF_SPACES = new Set<RouteSizes>();

/** About how much memory the routes take, apart from the agents themselves, which are counted. */
export class RouteSizes {
  /** Subscriptions, groups and memberships. */
  interestBytes = 0;
  /** Attributes, and inboxes other than the main ones. */
  agentBytes = 0;

  /** Counts them towards what all spaces take, until what it returns is called. */
  countAsSpace(): () => void {
    OF_SPACES.add(this);
    return () => OF_SPACES.delete(this);
  }

  count(route: Route, sign: 1 | -1): void {
    if (route.kind === 'subscription') {
      const { pattern, id, party = '' } = route;
      const parts = pattern.match(PATTERN_PARTS)?.length ?? 0;
      this.interestBytes +=
        sign * (ROUTE_BYTES + parts * PART_BYTES + textBytes(pattern, id, party));
    } else if (route.kind === 'group') {
      this.interestBytes += sign * (ROUTE_BYTES + textBytes(route.name, route.name));
    } else if (route.kind === 'agent') {
      for (const key of route.groups) this.interestBytes += sign * (PART_BYTES + textBytes(key));
      for (const [name, value] of Object.entries(route.spec.attributes))
        this.agentBytes += sign * (PART_BYTES + textBytes(name, value));
    } else if (route.kind === 'inbox' && route.id !== route.agentId) {
      this.agentBytes += sign * (ROUTE_BYTES + 2 * textBytes(route.name, route.spec.replyLabel));
    }
  }

  /** Only growth is refused, so a store that is over a limit can still be used and made smaller. */
  checkRoom(
    { maxSubscriptionsSize, maxAgentsSize }: TransportSettings,
    added: readonly Route[],
    removed: readonly Route[] = [],
  ): void {
    const growth = new RouteSizes();
    for (const route of added) growth.count(route, 1);
    for (const route of removed) growth.count(route, -1);
    const { interestBytes, agentBytes } = growth;
    if (OF_SPACES.has(this)) {
      this.#checkShare(
        'interestBytes',
        interestBytes,
        maxSubscriptionsSize,
        '--max-subscriptions-size',
      );
      this.#checkShare('agentBytes', agentBytes, maxAgentsSize, '--max-agents-size');
    }
    if (interestBytes > 0 && this.interestBytes + interestBytes > maxSubscriptionsSize)
      throw overLimit(
        `all subscriptions and groups together may take ${maxSubscriptionsSize} bytes of memory (--max-subscriptions-size)`,
      );
    if (agentBytes > 0 && this.agentBytes + agentBytes > maxAgentsSize)
      throw overLimit(
        `all agents' attributes and further inboxes together may take ${maxAgentsSize} bytes of memory (--max-agents-size)`,
      );
  }

  #checkShare(
    kind: 'interestBytes' | 'agentBytes',
    added: number,
    max: number,
    flag: string,
  ): void {
    if (added <= 0) return;
    const share = Math.floor(max * SHARE_OF_A_SPACE);
    if (this[kind] + added > share)
      throw overLimit(`a space may take ${share} bytes of memory for that (an eighth of ${flag})`);
    if ([...OF_SPACES].reduce((sum, sizes) => sum + sizes[kind], added) > max)
      throw overLimit(`this replica's spaces may take ${max} bytes of memory for that (${flag})`);
  }
}

function textBytes(...texts: string[]): number {
  return texts.reduce((sum, { length }) => sum + length * CHARACTER_BYTES, 0);
}
