import type { SecureCaller } from '@entente/client';
import { StatusError, type Permission } from '@entente/contracts';
import { arrayOf, checkOptions, checkText, numberFrom, wholeNumberFrom } from './checks.js';
import { MAX_AMOUNT } from './options.js';
import type { Session } from './session/session.js';

export interface DelegateOptions {
  /** The name that is to act. */
  to: string;
  /** `send` as this name, `read` its mail, `manage` its inboxes, subscriptions and groups. */
  permissions: Permission[];
  /** Default one hour, or what is left of the delegation that is passed on if that is less. */
  ttlMs?: number | undefined;
  /** How many more times it may be passed on. Default 0. */
  depth?: number | undefined;
}

export interface VerifiedRequest {
  /** The text that was signed. */
  request: string;
  /** Who signed it. */
  name: string;
  principal: string;
  trustLevel: number;
  /** Under a delegation: whom the signer acts for, and with which permissions. */
  actingFor: { name: string; principal: string; permissions: Permission[] } | undefined;
}

const TIMEOUT_MS = 30_000;

const DELEGATE_OPTIONS = {
  to: checkText,
  permissions: arrayOf(checkText),
  ttlMs: numberFrom(1, MAX_AMOUNT),
  depth: wholeNumberFrom(0, 2 ** 31),
};

/** What an agent does with its verifiable name, through the naming service. */
export class SecureCalls {
  constructor(private readonly session: Session) {}

  async delegate(options: DelegateOptions): Promise<string> {
    checkOptions('delegate', options, DELEGATE_OPTIONS);
    const { to, permissions, ttlMs = 0, depth = 0 } = options;
    if (to === undefined || permissions === undefined)
      throw new TypeError("delegate takes options, as in { to: 'helper', permissions: ['send'] }");
    const { naming, delegation: parent = '' } = this.#ownName('delegate');
    const request = { to, permissions, parent, ttlMs: Math.ceil(ttlMs), depth };
    return (await this.session.call((call) => naming.delegate(request, call))).delegation;
  }

  async revokeDelegation(delegation: string): Promise<void> {
    checkText('delegation', delegation);
    const { naming } = this.#identity('revokeDelegation');
    await this.session.call((call) => naming.revokeDelegation({ delegation }, call));
  }

  async signRequest(request: string): Promise<string> {
    checkText('request', request);
    const identity = this.#ownName('signRequest');
    const { id } = await this.session.call((call) => identity.naming.createOneTimeId({}, call));
    return identity.signRequest(id, request);
  }

  async verifyRequest(signed: string): Promise<VerifiedRequest> {
    const identity = this.#identity('verifyRequest');
    // Never repeated: had the answer been lost, the second try would be taken for a replay.
    const options = { signal: AbortSignal.timeout(TIMEOUT_MS) };
    const answer = await identity.verifyRequest(typeof signed === 'string' ? signed : '', options);
    const { verdict, detail, name, actingFor, request = '' } = answer;
    if (verdict !== 'VERDICT_VALID' || !name)
      throw new StatusError('PERMISSION_DENIED', `the request does not verify: ${detail}`);
    const permissions = answer.permissions as Permission[];
    const { principal, trustLevel } = name;
    const delegator = actingFor
      ? { name: actingFor.name, principal: actingFor.principal, permissions }
      : undefined;
    return { request, name: name.name, principal, trustLevel, actingFor: delegator };
  }

  #identity(method: string): SecureCaller {
    if (this.session.identity) return this.session.identity;
    throw new StatusError('FAILED_PRECONDITION', `${method} needs a platform in secure mode`);
  }

  #ownName(method: string): SecureCaller {
    const identity = this.#identity(method);
    if (!this.session.anonymous) return identity;
    throw new StatusError('FAILED_PRECONDITION', `${method} needs a name: connect({ name })`);
  }
}
