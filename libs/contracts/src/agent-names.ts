import { createHash, randomBytes } from 'node:crypto';
import { invalid, shown } from './checks.js';

const MAX_NAME_LENGTH = 255;

export const MAIN_INBOX = 'main';

/** The name under which the platform itself speaks, as legacy agents expect. */
export const FACILITATOR = 'facilitator';

/** Names and labels are compared without case, by this key. */
export function nameKey(name: string): string {
  return name.toUpperCase();
}

export function isPlatformName(name: string): boolean {
  return name.length === FACILITATOR.length && nameKey(name) === nameKey(FACILITATOR);
}

/** Where the commitment service reads its copy of the traffic. */
export const COMMITMENT_MAILBOX = 'platform:commitment';

/** Where the tasks service reads the answers to tasks. */
export const TASKS_MAILBOX = 'platform:tasks';

/** Where the console reads its copy. */
export const CONSOLE_MAILBOX = 'platform:console';

/** Where the traffic log reads its copy. */
export const TRAFFIC_LOG_MAILBOX = 'platform:traffic-log';

/** The inbox of a protected agent in which its mail waits for the proxy. */
export const SCREEN_INBOX = 'platform:proxy';

/** The dialect of a link: an outside A2A agent that has a name here. */
export const LINK_DIALECT = 'a2a';

/** CASA's status for a message that the proxy denies. */
export const DENIED_STATUS = -10;

/** As keys. */
export const SERVICE_MAILBOXES: ReadonlySet<string> = new Set(
  [FACILITATOR, COMMITMENT_MAILBOX, TASKS_MAILBOX, CONSOLE_MAILBOX, TRAFFIC_LOG_MAILBOX].map(
    nameKey,
  ),
);

/** Only the service that has this name among its rights may have an agent of it. */
export function isServiceMailbox(name: string): boolean {
  return SERVICE_MAILBOXES.has(nameKey(name));
}

/** In secure mode, any caller may make up such a name for itself, and no verifiable name is one. */
export const ANONYMOUS_PREFIX = 'anon-';

export function isAnonymousName(name: string): boolean {
  return nameKey(name).startsWith(nameKey(ANONYMOUS_PREFIX));
}

export function checkName(what: string, name: string): void {
  if (name === '') throw invalid(`${what} is missing`);
  if (name.length > MAX_NAME_LENGTH)
    throw invalid(`${what} ${shown(name)} is longer than ${MAX_NAME_LENGTH} characters`);
  if (/[\p{Cc}\p{Cs}]/u.test(name))
    throw invalid(`${what} ${shown(name)} holds a control character`);
}

const WITH_MAKER = /^(anon-[\da-f]{16})-([\da-f]{24})$/i;

/**
 * Mail for a made-up name may come after its agent has gone. In secure mode the name therefore
 * carries its maker's mark, which keeps anyone else from registering it next.
 */
export function madeUpName(makerId?: string): string {
  const name = ANONYMOUS_PREFIX + randomBytes(8).toString('hex');
  return makerId ? `${name}-${markOf(name, makerId)}` : name;
}

/** A made-up name that is the same each time for this maker. */
export function lastingMadeUpName(makerId: string): string {
  const name = ANONYMOUS_PREFIX + markOf('', makerId).slice(0, 16);
  return `${name}-${markOf(name, makerId)}`;
}

export function isMadeUpByAnother(name: string, callerId: string): boolean {
  const [, start, mark] = WITH_MAKER.exec(name.toUpperCase().toLowerCase()) ?? [];
  return start !== undefined && mark !== markOf(start, callerId);
}

function markOf(name: string, makerId: string): string {
  return createHash('sha256').update(`${name} ${makerId}`).digest('hex').slice(0, 24);
}
