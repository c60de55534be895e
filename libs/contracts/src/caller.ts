import { nameKey } from './agent-names.js';
import type { Origin } from './generated/types.js';
import { DEFAULT_SPACE } from './spaces.js';

/** One space. The id tells it from an earlier one of the same name. */
export interface SpaceRef {
  name: string;
  id: string;
}

/** The holder of a verifiable name, or of a login, whose name is empty. */
export interface Holder {
  id: string;
  name: string;
  /** Of two holders of one name, the later has the higher. */
  serial: number;
  principal: string;
  trustLevel: number;
  /** Absent in the space `default`. */
  space?: SpaceRef | undefined;
}

export type HolderRef = Pick<Holder, 'id' | 'space'>;

/** What is revoked. A restored space keeps its holders' ids, so an id alone can be of several. */
export function holderKey({ id, space }: HolderRef): string {
  return space ? `${space.id}/${id}` : id;
}

export type Role = 'admin' | 'service';
export type Permission = 'send' | 'read' | 'manage';

export interface Delegation {
  /** Whom the caller acts for. */
  holder: Holder;
  permissions: Permission[];
  /** The names that it passed through, the caller's last. */
  via: string[];
  /** It ends when any of these does. Each is a `holderKey`. */
  restsOn: string[];
  expiresAtMs: number;
}

/** Who has been proved to be calling. */
export interface Caller extends Holder {
  roles: Role[];
  /** Patterns for the names that its principal may take, and so for the groups that it may create. */
  names?: string[] | undefined;
  expiresAtMs: number;
  delegation?: Delegation;
  /** If it has shown an API key in place of a credential. */
  apiKeyId?: string;
}

/** The metadata keys under which a call carries these. */
export const CREDENTIAL_HEADERS = {
  credential: 'entente-credential',
  proof: 'entente-proof',
  delegation: 'entente-delegation',
} as const;

/** What a call carries, unchecked. Each is empty if absent. */
export type Presented = Record<keyof typeof CREDENTIAL_HEADERS, string> & { bearer?: string };

const SERVICE_PREFIX = 'platform:';

/** Both the principal and the id of a platform service. */
export function servicePrincipal(service: string): string {
  return SERVICE_PREFIX + service;
}

export function serviceOf({ roles, principal }: Caller): string | undefined {
  return roles.includes('service') ? principal.slice(SERVICE_PREFIX.length) : undefined;
}

/** Of its own space, at least. */
export function isAdmin({ roles }: Pick<Caller, 'roles'>): boolean {
  return roles.includes('admin');
}

/** The administrators of the space `default` are the platform's. */
export function isPlatformAdmin(caller: Caller): boolean {
  return isAdmin(caller) && !caller.space;
}

/** Of what this holder sends under its own name. */
export function originOf({ id, name, principal, trustLevel }: Holder): Origin {
  const verified = { nameId: id, principal, trustLevel, delegates: [] };
  return { agent: name, trust: 'TRUST_VERIFIED', dialect: '', verified };
}

export function spaceNameOf({ space }: Pick<Holder, 'space'>): string {
  return space?.name ?? DEFAULT_SPACE;
}

/** A name means nothing outside its space, so even an administrator crosses only with its login. */
export function mayCallIn(caller: Caller, space: string): boolean {
  return (
    space === spaceNameOf(caller) ||
    serviceOf(caller) !== undefined ||
    (isPlatformAdmin(caller) && !caller.name)
  );
}

/** The id under which the caller holds the name, itself or by a delegation with one of these permissions. */
export function holderIdOf(
  caller: Caller,
  name: string,
  ...permissions: Permission[]
): string | undefined {
  const { delegation } = caller;
  const isDelegated = delegation?.permissions.some((one) => permissions.includes(one));
  return [caller, ...(isDelegated ? [delegation!.holder] : [])].find(
    (holder) => holder.name !== '' && nameKey(holder.name) === nameKey(name),
  )?.id;
}

/** Whether a message came through the door, from a caller or a linked agent. */
export function isFromOutside({ dialect }: { dialect?: string | undefined }): boolean {
  return dialect === 'a2a' || dialect === 'mcp';
}
