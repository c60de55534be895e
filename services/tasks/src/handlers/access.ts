import {
  checkName,
  denied,
  isAdmin,
  isAnonymousName,
  isMadeUpByAnother,
  linkOrigin,
  nameKey,
  shown,
  StatusError,
  type Actor,
  type CallContext,
  type Holder,
  type Name,
  type Origin,
  type Permission,
} from '@entente/contracts';
import { namesInReach } from '@entente/runtime';
import type { TasksDeps } from '../deps.js';
import type { Speaker } from '../model/events.js';
import { outsiderOf, type TaskRecord } from '../model/record.js';

/** The agent that a call acts as. Its id is empty if its name is only a claim. */
export interface Identity extends Speaker {
  id: string;
}

/** A stranger is told no more than that there is no such task. */
export function unknown(id: string | number): StatusError {
  return new StatusError('NOT_FOUND', `there is no task ${shown(String(id))}, or it has expired`);
}

/** 0, which no task has, for text that is no id. */
export function idOf(text: string): number {
  return /^[1-9]\d{0,14}$/.test(text) ? Number(text) : 0;
}

/** What one caller may do. In open mode it is whoever it says, and with no name an administrator. */
export class Access {
  /** The service that is acting for an outside caller or, if it names none, for all of its own. */
  readonly via: string | undefined;
  readonly #context: CallContext;
  readonly #outsider: Origin | undefined;
  readonly #agent: string;
  #ownNames: Name[] = [];

  /** A login that names no agent stands for all of its principal's. */
  static async of(
    { naming }: TasksDeps,
    context: CallContext,
    actor: Actor | null,
  ): Promise<Access> {
    const access = new Access(context, actor);
    if (!access.#agent) access.#ownNames = await namesInReach(naming, context);
    return access;
  }

  constructor(context: CallContext, actor: Actor | null) {
    this.#context = context;
    this.#outsider = actor?.onBehalfOf ?? undefined;
    this.#agent = this.#outsider?.agent ?? actor?.agent ?? '';
    if (this.#outsider && !context.rights?.relayOrigins)
      throw denied('only a platform service that relays origins may act for an outside caller');
    if (this.#agent || this.#outsider) checkName('the agent', this.#agent);
    const isDoor = context.rights?.relayOrigins && (this.#outsider || !this.#agent);
    this.via = isDoor ? context.service : undefined;
  }

  get isSecure(): boolean {
    return this.#context.caller !== undefined;
  }

  get isAdmin(): boolean {
    const { caller } = this.#context;
    if (this.via) return false;
    return caller ? isAdmin(caller) : this.#agent === '' || isAnonymousName(this.#agent);
  }

  /** The names whose tasks a list is of, or undefined if it is of all that the caller sees. */
  get viewers(): string[] | undefined {
    if (this.#agent) return [this.#agent];
    if (this.isAdmin || this.via) return undefined;
    return [this.#context.caller!, ...this.#ownNames].map(({ name }) => name).filter(Boolean);
  }

  /** What the tasks of the outside caller are filed under, if there is one. */
  get outsider(): string | undefined {
    return outsiderOf({ via: this.via, origin: this.#outsider });
  }

  /** The named agent, which the caller must hold or act for. */
  identity(permission: Permission): Identity {
    const name = this.#agent;
    const { caller } = this.#context;
    checkName('the agent', name);
    if (this.#outsider)
      return { name, origin: this.#outsider, id: this.#outsider.verified?.nameId ?? '' };
    if (this.#isLink) return { name, id: '', origin: linkOrigin(name) };
    if (!caller) return { name, id: '' };
    // Only a name that carries its maker's mark can be told to be the caller's.
    const isMadeUpHere = isMadeUpByAnother(name, '') && !isMadeUpByAnother(name, caller.id);
    const holder = isMadeUpHere
      ? caller
      : this.#holders(permission).find((one) => nameKey(one.name) === nameKey(name));
    if (!holder)
      throw denied(
        `the agent ${shown(name)} is not the caller's, and no delegation lets it ${permission}`,
      );
    return { name, id: holder.id, origin: this.#originAs(name, holder) };
  }

  /** Who is speaking, where an administrator need name nobody. */
  speaker(): Speaker {
    const { caller } = this.#context;
    if (this.#agent) return this.identity('send');
    return { name: caller?.name ?? '', origin: caller && this.#originAs(caller.name, caller) };
  }

  sees(task: TaskRecord): boolean {
    return this.isAdmin || this.isParty(task);
  }

  isParty(task: TaskRecord): boolean {
    return this.isAsker(task, 'read') || this.isReceiver(task, 'read');
  }

  readable(task: TaskRecord | undefined, id: string): TaskRecord {
    if (task && this.sees(task)) return task;
    throw unknown(id);
  }

  /** Returns the task, if the caller may know that it is there. */
  visible(task: TaskRecord | undefined, id: string): TaskRecord {
    if (task && (this.sees(task) || this.isAsker(task, 'send'))) return task;
    throw unknown(id);
  }

  isAsker(task: TaskRecord, permission: Permission): boolean {
    if (task.isUnattended) return false;
    const id = task.origin?.verified?.nameId;
    if (!this.via) return this.#is(task, nameKey(task.asker), id, permission);
    if (!this.#outsider) return task.via === this.via;
    const isSameName = nameKey(task.asker) === nameKey(this.#agent);
    return task.via === this.via && isSameName && id === this.#outsider.verified?.nameId;
  }

  isReceiver(task: TaskRecord, permission: Permission): boolean {
    if (this.via) return false;
    const receivers = task.receivers ?? [[nameKey(task.receiver), '']];
    return receivers.some(([key, id]) => this.#is(task, key, id, permission));
  }

  /** A task from open mode knows its parties only by name, and goes to the holders of those. */
  #is(task: TaskRecord, key: string, id: string | undefined, permission: Permission): boolean {
    if (!this.#context.caller) return key === nameKey(this.#agent);
    if (this.#isLink) return key === nameKey(this.#agent) && !id;
    return [...this.#holders(permission), ...this.#ownNames].some((holder) =>
      task.isSecure ? holder.id === id : nameKey(holder.name) === key,
    );
  }

  /** A link has no credential, so the service that speaks for it names it. */
  get #isLink(): boolean {
    return this.#context.rights?.speakForLinks === true && !this.via;
  }

  #holders(permission: Permission): Holder[] {
    const caller = this.#context.caller!;
    const { delegation } = caller;
    return delegation?.permissions.includes(permission) ? [caller, delegation.holder] : [caller];
  }

  /** As the transport would give it to a message of the caller's own. */
  #originAs(agent: string, { id, principal, trustLevel }: Holder): Origin {
    const caller = this.#context.caller!;
    const verified = {
      nameId: id,
      principal,
      trustLevel: Math.min(trustLevel, caller.trustLevel),
      delegates: id === caller.id ? [] : caller.delegation!.via,
    };
    return { agent, trust: 'TRUST_VERIFIED', dialect: '', verified };
  }
}
