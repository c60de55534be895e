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

/** In secure mode, any caller may make up such a name for itself, and no verifiable name is one. */
export const ANONYMOUS_PREFIX = 'anon-';

export function isAnonymousName(name: string): boolean {
  return nameKey(name).startsWith(nameKey(ANONYMOUS_PREFIX));
}
