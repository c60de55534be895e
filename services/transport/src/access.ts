import {
  coversName,
  isAdmin,
  isAnonymousName,
  isMadeUpByAnother,
  isPlatformName,
  nameKey,
  isServiceMailbox,
  shown,
  speaksFor,
  StatusError,
  type AgentSpec,
  type CallContext,
  type Caller,
  type Holder,
  type Origin,
  type Permission,
  type Rights,
  type Subscription,
} from '@entente/contracts';
import { isScreenName } from './agents/specs.js';
import type { AgentRoute, InboxRoute } from './log/route.js';
import type { Routes } from './routing/routes.js';
import type { Submission } from './sending/submission.js';

/** `operate` is for what an administrator may do to anyone's inbox: look, purge and delete. */
export type Need = Permission | `operate or ${Permission}`;

export function denied(message: string): StatusError {
  return new StatusError('PERMISSION_DENIED', message);
}

export function reserved(name: string): StatusError {
  return new StatusError('FAILED_PRECONDITION', `the name ${shown(name)} belongs to the platform`);
}

/** Copies of an agent's own mail show it nothing that it could not read anyway. Fates may be of an earlier holder's. */
export function copiesOthers(agent: string, subscription: Subscription): boolean {
  const { allTraffic, party = '', receivedOnly, fates } = subscription;
  return allTraffic && !(receivedOnly && !fates && nameKey(party) === nameKey(agent));
}

/** What one caller may do. In open mode there is no caller, and everything is allowed. */
export class Access {
  readonly caller: Caller | undefined;
  readonly service: string | undefined;
  readonly rights: Rights;

  constructor({
    caller,
    service,
    rights = {},
  }: Pick<CallContext, 'caller' | 'service' | 'rights'>) {
    this.caller = caller;
    this.service = service;
    this.rights = rights;
  }

  get isAdmin(): boolean {
    return !this.caller || isAdmin(this.caller);
  }

  mayCopyTraffic(agent: string, subscription: Subscription): boolean {
    return (
      this.isAdmin ||
      !copiesOthers(agent, subscription) ||
      (this.rights.readAllTraffic === true && this.#ownsMailbox(agent))
    );
  }

  /** A group gets whatever is sent to its name, so it is within a principal's limit on names. */
  checkNewGroup(name: string): void {
    if (this.mayCreateGroup(name)) return;
    throw denied(
      `there is no group ${shown(name)}, and ${this.caller!.principal} may not take that name; an administrator can create the group, or allow the name in a join token or in the --principals file`,
    );
  }

  mayCreateGroup(name: string): boolean {
    return this.isAdmin || Boolean(this.service) || coversName(this.caller!.names ?? [], name);
  }

  /** The names that it may be using. */
  get holders(): Holder[] {
    return [this.caller, this.caller?.delegation?.holder].filter((holder) => holder !== undefined);
  }

  /** Keeps one caller's producer ids from meaning anything to another. */
  scoped(id: string): string {
    return id && this.caller ? `${this.caller.id} ${id}` : id;
  }

  allows(agent: Pick<AgentRoute, 'owner' | 'name'> & { spec?: AgentSpec }, need: Need): boolean {
    const { caller } = this;
    if (isServiceMailbox(agent.name))
      return this.#ownsMailbox(agent.name) || (need === 'operate or read' && this.isAdmin);
    if (!caller || agent.owner === caller.id || (need.startsWith('operate') && this.isAdmin))
      return true;
    if (agent.owner === undefined) return speaksFor(this.rights, agent.spec?.dialect);
    const { holder, permissions } = caller.delegation ?? {};
    return (
      agent.owner === holder?.id &&
      nameKey(agent.name) === nameKey(holder.name) &&
      permissions!.some((permission) => need.endsWith(permission))
    );
  }

  check(agent: AgentRoute, need: Need): AgentRoute {
    if (this.allows(agent, need)) return agent;
    throw denied(
      `the agent ${shown(agent.name)} is not the caller's, and no delegation lets it ${need.replace('operate or ', '')}`,
    );
  }

  agent(routes: Routes, name: string, need: Need): AgentRoute {
    return this.check(routes.requireAgent(name), need);
  }

  inbox(routes: Routes, agent: string, inbox: string, need: Need): InboxRoute {
    if (isScreenName(inbox)) return this.#screen(routes, agent, need);
    this.agent(routes, agent, need);
    const route = routes.requireInbox(agent, inbox);
    if (need !== 'operate or manage') this.checkCopies(routes, route);
    return route;
  }

  /** A subscription to all traffic outlasts the role that made it, so the role is asked for at each use. */
  checkCopies(routes: Routes, inbox: InboxRoute): void {
    if (this.isAdmin) return;
    const { name } = routes.ownerOf(inbox);
    if (!routes.subscriptions.values(inbox.id).every((one) => this.mayCopyTraffic(name, one)))
      throw denied(
        `the inbox ${shown(inbox.name)} gets copies of all traffic, so only an administrator may use it; delete it to start afresh`,
      );
  }

  /** Says whether the inbox is still there to be used. */
  checkInboxId(routes: Routes, id: number, need: Need): boolean {
    const inbox = routes.inboxesById.get(id);
    if (inbox?.isScreen) this.checkMayScreen();
    else if (inbox) this.check(routes.ownerOf(inbox), need);
    return inbox !== undefined || !this.caller;
  }

  /** It holds in open mode too, where it guards against mistakes only. */
  checkMayScreen(): void {
    if (!this.rights.screenInboxes) throw denied('only a service that screens mail may do that');
  }

  /** Who will own an agent that this caller registers, or gives this spec. */
  ownerFor(routes: Routes, name: string, spec: AgentSpec): string | undefined {
    const { caller } = this;
    const isReserved = isServiceMailbox(name);
    if (isReserved && !this.#ownsMailbox(name)) throw reserved(name);
    if (!caller || isReserved) return undefined;
    const verified = routes.names.get(nameKey(name));
    if (speaksFor(this.rights, spec.dialect)) {
      if (verified || isAnonymousName(name))
        throw new StatusError(
          'FAILED_PRECONDITION',
          `the name ${shown(name)} is not for legacy agents`,
        );
      return undefined;
    }
    if (spec.dialect) throw denied('only the gateway registers legacy agents');
    if (verified && this.allows({ name, owner: verified.id }, 'manage')) return verified.id;
    if (!isAnonymousName(name))
      throw denied(
        `the caller has no credential for the name ${shown(name)}; create the name first`,
      );
    if (isMadeUpByAnother(name, caller.id))
      throw denied(`the name ${shown(name)} was made up by another caller`);
    // Nothing else would end it when its maker does.
    if (spec.holdMs === undefined || !spec.anonymous)
      throw denied('a made-up name must be registered as anonymous, with a hold');
    return caller.id;
  }

  /** The origin that the message has earned, or why it may not be sent. */
  originOf(routes: Routes, { envelope: { sender }, origin }: Submission): Origin | StatusError {
    const { caller } = this;
    if (!caller) return origin;
    if (this.service) return this.#vouchedOrigin(routes, sender, origin);
    const name = sender || caller.name;
    const owner = name
      ? (routes.names.get(nameKey(name))?.id ?? routes.agent(name)?.owner)
      : caller.id;
    if (!this.allows({ name, owner }, 'send'))
      return denied(`the caller may not send as ${shown(name)}`);
    const delegation = owner === caller.id ? undefined : caller.delegation;
    const { id, principal, trustLevel } = delegation?.holder ?? caller;
    // A delegate is trusted no further than it is itself.
    const verified = {
      nameId: id,
      principal,
      trustLevel: Math.min(trustLevel, caller.trustLevel),
      delegates: delegation?.via ?? [],
    };
    return { agent: name, trust: 'TRUST_VERIFIED', dialect: '', verified };
  }

  #ownsMailbox(name: string): boolean {
    return this.rights.mailboxes?.some((own) => nameKey(own) === nameKey(name)) ?? false;
  }

  /** Its agent's owner may look into it and purge it, but not read it as mail. */
  #screen(routes: Routes, agent: string, need: Need): InboxRoute {
    if (need.startsWith('operate')) this.agent(routes, agent, need);
    else this.checkMayScreen();
    const screen = routes.screenOf(agent);
    if (!screen) throw new StatusError('NOT_FOUND', `no protected agent is named ${shown(agent)}`);
    if (need === 'operate or read')
      for (const inbox of routes.inboxes.values(screen.agentId)) this.checkCopies(routes, inbox);
    return screen;
  }

  #vouchedOrigin(routes: Routes, sender: string, origin: Origin): Origin | StatusError {
    if (origin.trust === 'TRUST_PLATFORM')
      return isPlatformName(sender)
        ? origin
        : denied(`the platform does not send as ${shown(sender)}`);
    // Only a service that relays origins gets this far with a verified one.
    if (origin.trust === 'TRUST_VERIFIED') return origin;
    const claimed = [isPlatformName(sender) ? '' : sender, origin.agent].find((name) =>
      readingsOf(name).some(
        (one) => routes.names.has(nameKey(one)) || isAnonymousName(one) || isPlatformName(one),
      ),
    );
    return claimed === undefined
      ? origin
      : denied(`a legacy agent may not send as ${shown(claimed)}`);
  }
}

/** What some reader would take the name for: it may be quoted, barred, padded, or have a Lisp package. */
function readingsOf(name: string): string[] {
  if (/^[\w.-]*$/.test(name)) return [name];
  return [
    name
      .normalize('NFKC')
      .replace(/[|"'`\\\s]/g, '')
      .replace(/^.*:/s, ''),
  ];
}
