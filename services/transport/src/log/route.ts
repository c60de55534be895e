import { createHash } from 'node:crypto';
import { nameKey, type AgentSpec, type InboxSpec, type Subscription } from '@entente/contracts';

/** Its id is also that of its main inbox. */
export interface AgentRoute {
  kind: 'agent';
  id: number;
  name: string;
  spec: AgentSpec;
  /** The keys of the groups that it joined itself. */
  groups: string[];
  /** The id of the name or login that it belongs to. Legacy agents and open mode's have none. */
  owner?: string | undefined;
  /** It was made in open mode, before it had an owner. */
  isAdopted?: boolean;
  /** Its inboxes' states say so too, which is where readers look. */
  isPaused?: boolean | undefined;
  /** It was made in open mode and its mail has had no reader yet, so a legacy agent may have it. */
  isUnread?: boolean | undefined;
}

/** A verifiable name, which stays reserved whether or not it has an agent. */
export interface NameRoute {
  kind: 'name';
  id: string;
  name: string;
  serial: number;
}

export interface InboxRoute {
  kind: 'inbox';
  id: number;
  agentId: number;
  name: string;
  spec: InboxSpec;
  /** It is where a protected agent's mail is redirected to. */
  isScreen?: true;
}

/** It goes by name, so that it is there before the agent is, and after. */
export interface ProtectionRoute {
  kind: 'protection';
  name: string;
  revision: number;
  /** The id of the verifiable name that it ends with. */
  owner?: string | undefined;
}

/** A legacy agent ended while it was paused, so the next of its name starts paused. */
export interface PauseRoute {
  kind: 'pause';
  name: string;
}

/** What the service of this name has said that it stores in the space. */
export interface StorageRoute {
  kind: 'storage';
  name: string;
  bytes: number;
}

export interface SubscriptionRoute extends Subscription {
  kind: 'subscription';
  inboxId: number;
}

export interface GroupRoute {
  kind: 'group';
  name: string;
  /** A group's key, or empty. */
  parent: string;
  /** It was only ever made by joining, and goes with its last member. */
  isTemporary?: true;
}

/** Stored as JSON, so a change here is a migration. Routes are replaced, never changed. */
export type Route =
  | AgentRoute
  | NameRoute
  | InboxRoute
  | SubscriptionRoute
  | GroupRoute
  | ProtectionRoute
  | PauseRoute
  | StorageRoute;

/** Whether the agent is still in the hands that it was in when it had this owner, or none. */
export function isSameHolder(agent: AgentRoute, ownerThen: string | undefined): boolean {
  return agent.owner === ownerThen || (ownerThen === undefined && agent.isAdopted === true);
}

export function routeKey(route: Route): string {
  if (route.kind === 'agent' || route.kind === 'inbox') return `${route.kind}:${route.id}`;
  if (route.kind !== 'subscription') return `${route.kind}:${nameKey(route.name)}`;
  // An id may be longer than an index takes.
  return `subscription:${route.inboxId}:${createHash('sha256').update(route.id).digest('base64url')}`;
}

/** The stored routes in memory. The log keeps it up to date, and knows no more of it than this. */
export interface RouteTable {
  readonly agentsById: ReadonlyMap<number, AgentRoute>;
  set(key: string, route: Route | undefined): void;
  /** Whether the inbox's new mail is soon moved to another, and so is worth keeping in memory. */
  isTransit(inboxId: number): boolean;
}
