import {
  checkName,
  denied,
  isAdmin,
  isAnonymousName,
  nameKey,
  shown,
  StatusError,
} from '@entente/contracts';
import type { CallContext, Caller, Permission } from '@entente/contracts';
import type { Commitment } from '../model/index.js';

/** What one caller may do. In open mode it is whoever it says, and may read everything. */
export class Access {
  readonly #caller: Caller | undefined;
  readonly #agent: string;

  constructor({ caller }: CallContext, agent = '') {
    this.#caller = caller;
    this.#agent = agent;
    if (agent) checkName('the agent', agent);
    if (agent && !this.isAdmin) this.ownId('manage');
  }

  get isAdmin(): boolean {
    return this.#caller ? isAdmin(this.#caller) : this.#agent === '';
  }

  /** For a commitment's history. */
  get name(): string {
    return this.#caller ? this.#caller.name || this.#caller.principal : this.#agent;
  }

  /** The ids whose commitments it may see, or undefined for all. */
  get visibleIds(): string[] | undefined {
    return this.#caller && !this.isAdmin ? this.#ids('read') : undefined;
  }

  /** The id of a name that the caller must hold, or act for. In open mode there is none. */
  ownId(permission: Permission, name = this.#agent): string | undefined {
    const caller = this.#caller;
    checkName('the agent', name);
    if (!caller) return undefined;
    if (nameKey(name) === nameKey(caller.name) || isAnonymousName(name)) return caller.id;
    const holder = caller.delegation?.holder;
    if (
      holder &&
      nameKey(name) === nameKey(holder.name) &&
      this.#ids(permission).includes(holder.id)
    )
      return holder.id;
    throw denied(
      `the agent ${shown(name)} is not the caller's, and no delegation lets it ${permission}`,
    );
  }

  isDebtor({ debtor, debtorId }: Commitment): boolean {
    return this.#is(debtor, debtorId);
  }

  isCreditor({ creditor, creditorId }: Commitment): boolean {
    return this.#is(creditor, creditorId);
  }

  #is(name: string, id: string | undefined): boolean {
    if (this.#caller) return id !== undefined && this.#ids('manage').includes(id);
    return name !== '' && nameKey(name) === nameKey(this.#agent);
  }

  #ids(permission: Permission): string[] {
    const { id, delegation } = this.#caller!;
    return delegation?.permissions.includes(permission) ? [id, delegation.holder.id] : [id];
  }
}

export function isVisible(
  { debtorId, creditorId }: Commitment,
  ids: string[] | undefined,
): boolean {
  return !ids || ids.some((id) => id === debtorId || id === creditorId);
}

/** A stranger is told no more than that there is no such commitment. */
export function unknown(id: number): StatusError {
  return new StatusError('NOT_FOUND', `there is no commitment ${id}`);
}
