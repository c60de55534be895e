import { nameKey } from './agent-names.js';
import type { Origin } from './generated/types.js';

/** The keys of the names that a message speaks for: a connection's several names count as one. */
export function nameKeysOf({ agent, aliases }: Origin): string[] {
  return [agent, ...(aliases?.names ?? [])].map(nameKey);
}

/** Whether a message really came from this name, whatever its `:sender` says. */
export function comesFrom(origin: Origin, name: string): boolean {
  return origin.agent === name || nameKeysOf(origin).includes(nameKey(name));
}
