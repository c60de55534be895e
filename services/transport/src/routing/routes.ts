import {
  isServiceMailbox,
  labelStem,
  MAIN_INBOX,
  nameKey,
  SERVICE_MAILBOXES,
  shown,
  StatusError,
} from '@entente/contracts';
import { parseExpression, Pattern, PatternIndex } from '@entente/kqml';
import type {
  AgentRoute,
  GroupRoute,
  InboxRoute,
  NameRoute,
  PauseRoute,
  ProtectionRoute,
  Route,
  RouteTable,
  StorageRoute,
  SubscriptionRoute,
} from '../log/route.js';
import { SortedMap, TwoLevelMap } from './maps.js';
import { RouteSizes } from './route-sizes.js';
import { TrafficSubscriptions } from './traffic-subscriptions.js';

/** Who is where: all that a send needs to know, in memory. Routes may be set in any order. */
export class Routes implements RouteTable {
  /** By name key. */
  readonly agents = new SortedMap<AgentRoute>();
  /** By name key. They are kept apart, so no send, broadcast or list finds them by accident. */
  readonly serviceAgents = new Map<string, AgentRoute>();
  /** By name key. */
  readonly names = new Map<string, NameRoute>();
  /** By name key. */
  readonly protections = new SortedMap<ProtectionRoute>();
  /** By name key. */
  readonly pauses = new Map<string, PauseRoute>();
  /** By service. */
  readonly storage = new Map<string, StorageRoute>();
  /** By agent id. They are not among `inboxes`, so no send, subscription or pause finds them. */
  readonly screens = new Map<number, InboxRoute>();
  readonly agentsById = new Map<number, AgentRoute>();
  readonly inboxesById = new Map<number, InboxRoute>();
  /** By agent id and name key. */
  readonly inboxes = new TwoLevelMap<number, string, InboxRoute>();
  /** By agent id and label key. */
  readonly replyInboxes = new TwoLevelMap<number, string, InboxRoute>();
  /** By label key: the services' reply inboxes that take the answers for any agent. */
  readonly #claimedLabels = new Map<string, InboxRoute>();
  /** By inbox id and subscription id. */
  readonly subscriptions = new TwoLevelMap<number, string, SubscriptionRoute>();
  readonly subscribers = new PatternIndex<SubscriptionRoute>();
  readonly traffic = new TrafficSubscriptions();
  readonly groups = new SortedMap<GroupRoute>();
  /** By group key and agent id. */
  readonly members = new TwoLevelMap<string, number, AgentRoute>();
  /** By the parent's key and their own. */
  readonly subgroups = new TwoLevelMap<string, string, GroupRoute>();
  readonly sizes = new RouteSizes();
  readonly #byKey = new Map<string, Route>();
  readonly #changedAgents = new Set<string>();

  set(key: string, route: Route | undefined): void {
    const old = this.#byKey.get(key);
    if (old) this.#index(old, false);
    if (route) this.#index(route, true);
    if (route) this.#byKey.set(key, route);
    else this.#byKey.delete(key);
  }

  /** The names of those whose own route, or an inbox's, was set since the last call. */
  takeChangedAgents(): string[] {
    const names = [...this.#changedAgents];
    if (names.length > 0) this.#changedAgents.clear();
    return names;
  }

  /** Without the platform's own. */
  get userAgentCount(): number {
    return this.agents.size - [...SERVICE_MAILBOXES].filter((key) => this.agents.has(key)).length;
  }

  agent(name: string): AgentRoute | undefined {
    const key = nameKey(name);
    return this.agents.get(key) ?? this.serviceAgents.get(key);
  }

  requireAgent(name: string): AgentRoute {
    const agent = this.agent(name);
    if (!agent) throw new StatusError('NOT_FOUND', `no agent is named ${shown(name)}`);
    return agent;
  }

  /** An empty name is the main inbox. */
  inbox(agent: AgentRoute, name: string): InboxRoute | undefined {
    return name === '' ? this.inboxesById.get(agent.id) : this.inboxes.get(agent.id, nameKey(name));
  }

  /** Where the answers that cite the label go, if not to the main inbox. */
  replyInbox({ id }: AgentRoute, label: string): InboxRoute | undefined {
    if (label === '') return undefined;
    const key = nameKey(label);
    const exact = this.replyInboxes.get(id, key);
    if (exact) return exact;
    const numbered = this.replyInboxes.get(id, labelStem(key));
    return numbered?.spec.exactLabel ? undefined : numbered;
  }

  /** The service's inbox that has claimed the label, if one has. */
  claimantOf(label: string): InboxRoute | undefined {
    return label === '' ? undefined : this.#claimedLabels.get(labelStem(nameKey(label)));
  }

  requireInbox(agentName: string, name: string): InboxRoute {
    const agent = this.requireAgent(agentName);
    const inbox = this.inbox(agent, name);
    if (!inbox)
      throw new StatusError(
        'NOT_FOUND',
        `${shown(agent.name)} has no inbox named ${shown(name || MAIN_INBOX)}`,
      );
    return inbox;
  }

  isTransit(inboxId: number): boolean {
    return this.inboxesById.get(inboxId)?.isScreen === true;
  }

  /** Where the inbox's new mail goes first, if not to itself. */
  redirectOf(inbox: InboxRoute): InboxRoute | undefined {
    return inbox.isScreen ? undefined : this.screens.get(inbox.agentId);
  }

  screenOf(agentName: string): InboxRoute | undefined {
    return this.screens.size > 0 ? this.screens.get(this.agent(agentName)?.id ?? 0) : undefined;
  }

  /** The agent's inboxes, with its screen. */
  allInboxesOf(agentId: number): InboxRoute[] {
    const screen = this.screens.get(agentId);
    return [...this.inboxes.values(agentId), ...(screen ? [screen] : [])];
  }

  ownerOf(inbox: InboxRoute): AgentRoute {
    return this.agentsById.get(inbox.agentId)!;
  }

  /** How long the inbox outlives its last reader, or undefined for good. */
  holdOf(inbox: InboxRoute): number | undefined {
    if (inbox.id !== inbox.agentId) return inbox.spec.holdMs;
    const { spec, isPaused } = this.ownerOf(inbox);
    // Nobody comes back for a made-up name, paused or not.
    return isPaused && !spec.anonymous ? undefined : spec.holdMs;
  }

  /** The group's key, then its parent's, and so on. */
  lineageOf(groupKey: string): string[] {
    const keys: string[] = [];
    for (let key = groupKey; key; key = this.groups.get(key)?.parent ?? '') keys.push(key);
    return keys;
  }

  groupsOf(agentName: string): string[] {
    return this.agent(agentName)?.groups.flatMap((key) => this.lineageOf(key)) ?? [];
  }

  /** With those of its subgroups, each once. */
  membersOf(groupKey: string): AgentRoute[] {
    const found = new Set<AgentRoute>();
    const keys = [groupKey];
    for (const key of keys) {
      for (const member of this.members.values(key)) found.add(member);
      for (const subgroup of this.subgroups.values(key)) keys.push(nameKey(subgroup.name));
    }
    return [...found];
  }

  #index(route: Route, isAdding: boolean): void {
    this.sizes.count(route, isAdding ? 1 : -1);
    if (route.kind === 'agent') {
      const byName = isServiceMailbox(route.name) ? this.serviceAgents : this.agents;
      place(byName, nameKey(route.name), route, isAdding);
      this.#changedAgents.add(route.name);
      place(this.agentsById, route.id, route, isAdding);
      for (const group of route.groups) this.members.place(group, route.id, route, isAdding);
    } else if (route.kind === 'inbox') {
      const agent = this.agentsById.get(route.agentId);
      if (agent && !route.spec.replyLabel) this.#changedAgents.add(agent.name);
      place(this.inboxesById, route.id, route, isAdding);
      if (route.isScreen) place(this.screens, route.agentId, route, isAdding);
      else this.inboxes.place(route.agentId, nameKey(route.name), route, isAdding);
      if (route.spec.replyLabel)
        this.replyInboxes.place(route.agentId, nameKey(route.spec.replyLabel), route, isAdding);
      if (route.spec.claimsLabel)
        place(this.#claimedLabels, nameKey(route.spec.replyLabel), route, isAdding);
    } else if (route.kind === 'name') {
      place(this.names, nameKey(route.name), route, isAdding);
    } else if (route.kind === 'protection') {
      place(this.protections, nameKey(route.name), route, isAdding);
      this.#changedAgents.add(route.name);
    } else if (route.kind === 'pause') {
      place(this.pauses, nameKey(route.name), route, isAdding);
    } else if (route.kind === 'storage') {
      place(this.storage, route.name, route, isAdding);
    } else if (route.kind === 'group') {
      place(this.groups, nameKey(route.name), route, isAdding);
      if (route.parent) this.subgroups.place(route.parent, nameKey(route.name), route, isAdding);
    } else {
      this.subscriptions.place(route.inboxId, route.id, route, isAdding);
      if (route.allTraffic) this.traffic.place(route, isAdding);
      else if (isAdding)
        this.subscribers.add(
          new Pattern(parseExpression(route.pattern, { maxDepth: Infinity })),
          route,
        );
      else this.subscribers.delete(route);
    }
  }
}

/** A name's next holder may be set before its last one is removed, so only that one is deleted. */
function place<K, V>(map: Map<K, V>, key: K, value: V, isAdding: boolean): void {
  if (isAdding) map.set(key, value);
  else if (map.get(key) === value) map.delete(key);
}
