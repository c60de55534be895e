import { invalid, shown } from './checks.js';
import type { Quotas } from './generated/types.js';
import { StatusError } from './status-error.js';

/** The metadata key under which a call names its space. */
export const SPACE_HEADER = 'entente-space';

/** The metadata key under which a client gives a random id, so that its sockets count as one. */
export const CLIENT_HEADER = 'entente-client';

/** Where a caller is that names no space. */
export const DEFAULT_SPACE = 'default';

/** The rule is that of a Kubernetes namespace, so that each of those can have a space of its name. */
export function isSpaceName(name: string): boolean {
  return /^[a-z\d]([a-z\d-]{0,61}[a-z\d])?$/.test(name);
}

export function checkSpaceName(name: string): string {
  if (isSpaceName(name)) return name;
  throw invalid(
    `${shown(name)} cannot name a space: use up to 63 lower-case letters, digits and hyphens, with no hyphen at either end`,
  );
}

/** It is not NOT_FOUND, which a caller would take to be about what it asked for. */
export function noSuchSpace(name: string): StatusError {
  return new StatusError(
    'FAILED_PRECONDITION',
    `there is no space ${shown(name)}; an administrator makes one with "entente spaces create"`,
  );
}

/** A sleeping space wakes this long before anything in it is due, so that its services are up by then. */
export const WAKE_AHEAD_MS = 5000;

/** What a sentence calls each. */
export const QUOTA_NAMES: Record<keyof Quotas, string> = {
  storedBytes: 'stored bytes',
  messagesPerSecond: 'messages a second',
  agents: 'agents',
  connections: 'connections',
};
