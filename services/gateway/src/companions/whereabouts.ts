import type { Agent } from '@entente/contracts';

/** What every replica must know of an agent. It is kept in the agent's attributes. */
export interface Listener {
  /** The address that it registered from. */
  host: string;
  /** Its listener's, or 0 once another agent has been found there. */
  port: number;
  /** When it last registered or answered on a connection of its own. It rises with each change. */
  sinceMs: number;
}

export function listenerOf({ spec }: Agent): Listener {
  const { host = '', port, sinceMs } = spec?.attributes ?? {};
  return { host, port: Number(port) || 0, sinceMs: Number(sinceMs) || 0 };
}

export function attributesOf({ host, port, sinceMs }: Listener): Record<string, string> {
  return { host, port: String(port), sinceMs: String(sinceMs) };
}
