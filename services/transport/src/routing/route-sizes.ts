import { overLimit } from '@entente/contracts';
import type { Route } from '../log/route.js';
import type { TransportSettings } from '../settings.js';

/** With its key and its places in the indexes. */
const ROUTE_BYTES = 512;
/** A word or bracket of a pattern, an attribute, or a membership. */
const PART_BYTES = 96;
const CHARACTER_BYTES = 2;
const PATTERN_PARTS = /[^\s()'`,"]+|[('`,"]/g;

/** About how much memory the routes take, apart from the agents themselves, which are counted. */
export class RouteSizes {
  /** Subscriptions, groups and memberships. */
  interestBytes = 0;
  /** Attributes, and inboxes other than the main ones. */
  agentBytes = 0;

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
    if (interestBytes > 0 && this.interestBytes + interestBytes > maxSubscriptionsSize)
      throw overLimit(
        `all subscriptions and groups together may take ${maxSubscriptionsSize} bytes of memory (--max-subscriptions-size)`,
      );
    if (agentBytes > 0 && this.agentBytes + agentBytes > maxAgentsSize)
      throw overLimit(
        `all agents' attributes and further inboxes together may take ${maxAgentsSize} bytes of memory (--max-agents-size)`,
      );
  }
}

function textBytes(...texts: string[]): number {
  return texts.reduce((sum, { length }) => sum + length * CHARACTER_BYTES, 0);
}
