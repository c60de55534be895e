import {
  checkName,
  invalid,
  messageOf,
  nameKey,
  overLimit,
  isServiceMailbox,
  shown,
  type Subscription,
  type TransportHandlers,
} from '@entente/contracts';
import { parseExpression, Pattern } from '@entente/kqml';
import { denied } from '../access.js';
import { inCommit, runFor } from '../agents/names.js';
import type { Committer } from '../log/committer.js';
import type { SubscriptionRoute } from '../log/route.js';
import type { Routes } from '../routing/routes.js';
import type { TransportSettings } from '../settings.js';

type SubscriptionHandlers = Pick<
  TransportHandlers,
  'subscribe' | 'unsubscribe' | 'listSubscriptions'
>;

/** Every pattern is kept in memory. */
const MAX_PATTERN_LENGTH = 16 * 1024;

export function subscriptionHandlers(
  committer: Committer<Routes>,
  settings: TransportSettings,
): SubscriptionHandlers {
  return {
    async subscribe({ agent, inbox, subscriptions, replace }, context) {
      const checked = subscriptions.map((subscription) =>
        checkSubscription(subscription, settings.maxKqmlDepth),
      );
      const wanted = new Map(checked.map((subscription) => [subscription.id, subscription]));
      await runFor(committer, context, (commit, access) => {
        if (!checked.every((one) => access.mayCopyTraffic(agent, one)))
          throw denied('only an administrator may subscribe to all traffic');
        const { routes } = commit;
        const { id: inboxId, agentId } = access.inbox(routes, agent, inbox, 'manage');
        const unwanted = replace
          ? routes.subscriptions.values(inboxId).filter(({ id }) => !wanted.has(id))
          : [];
        const added = [...wanted.keys()].filter(
          (id) => !routes.subscriptions.get(inboxId, id),
        ).length;
        const held = routes.inboxes
          .values(agentId)
          .reduce((sum, { id }) => sum + routes.subscriptions.count(id), 0);
        if (added > 0 && held - unwanted.length + added > settings.maxSubscriptions) {
          throw overLimit(
            `${shown(agent)} may have ${settings.maxSubscriptions} subscriptions (--max-subscriptions)`,
          );
        }
        const changed = [...wanted.values()]
          .map((one): SubscriptionRoute => ({ kind: 'subscription', inboxId, ...one }))
          .filter(
            (route) =>
              JSON.stringify(routes.subscriptions.get(inboxId, route.id)) !== JSON.stringify(route),
          );
        const replaced = changed.flatMap(({ id }) => routes.subscriptions.get(inboxId, id) ?? []);
        // The services have few, and must work however full the agents have made it.
        if (!isServiceMailbox(agent))
          routes.sizes.checkRoom(settings, changed, [...unwanted, ...replaced]);
        for (const route of unwanted) commit.deleteRoute(route);
        for (const route of changed) commit.setRoute(route);
      });
      return { ids: checked.map(({ id }) => id) };
    },

    unsubscribe: inCommit(committer, ({ agent, inbox, ids }, commit, access) => {
      const inboxId = access.inbox(commit.routes, agent, inbox, 'manage').id;
      for (const id of ids) {
        const route = commit.routes.subscriptions.get(inboxId, id);
        if (route) commit.deleteRoute(route);
      }
      return {};
    }),

    listSubscriptions: inCommit(committer, ({ agent, inbox }, { routes }, access) => {
      const held = routes.subscriptions.values(
        access.inbox(routes, agent, inbox, 'operate or manage').id,
      );
      return { subscriptions: held.sort((a, b) => (a.id < b.id ? -1 : 1)).map(fieldsOf) };
    }),
  };
}

function fieldsOf(subscription: Subscription): Subscription {
  const { pattern, id, ownCopy, allTraffic, partition, partitionCount } = subscription;
  const fields: Subscription = { pattern, id, ownCopy, allTraffic, partition, partitionCount };
  if (subscription.party) fields.party = subscription.party;
  for (const flag of ['nameReceivers', 'receivedOnly', 'refusedAnswers', 'fates'] as const)
    if (subscription[flag]) fields[flag] = true;
  return fields;
}

/** Gives it its id, if it has none. */
function checkSubscription(subscription: Subscription, maxDepth: number): Subscription {
  const { pattern, id, allTraffic, partition, partitionCount, party } = subscription;
  if (party && !allTraffic) throw invalid('a party needs all_traffic');
  if (party) checkName('the party', party);
  if (pattern.length > MAX_PATTERN_LENGTH || id.length > 2 * MAX_PATTERN_LENGTH)
    throw overLimit(
      `a pattern may have ${MAX_PATTERN_LENGTH} characters, and its id twice as many`,
    );
  if (partition >= Math.max(partitionCount, 1))
    throw invalid(`partition ${partition} is not below partition_count ${partitionCount}`);
  let key: string;
  try {
    ({ key } = new Pattern(parseExpression(pattern, { maxDepth })));
  } catch (error) {
    throw invalid(`${shown(pattern)} is not a pattern: ${messageOf(error)}`);
  }
  const scope = `${allTraffic ? 'traffic ' : ''}${partitionCount > 1 ? `${partition}/${partitionCount} ` : ''}`;
  return {
    ...fieldsOf(subscription),
    id: id || scope + (party ? `of ${JSON.stringify(nameKey(party))} ` : '') + key,
  };
}
