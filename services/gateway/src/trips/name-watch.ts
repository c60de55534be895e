import { nameKey } from '@entente/contracts';
import { Background, type Cancel } from '@entente/runtime';
import type { SharedContext } from '../dialect.js';
import { findAgents, type TransportAccess } from '../shared/agents.js';

const POLL_INTERVAL_MS = 400;

interface Wait {
  name: string;
  onFree: () => void;
  /** A reader that is only resuming its stream looks absent too, but not twice in a row. */
  wasFree: boolean;
}

/** Tells when a name has no connection any more, whichever gateway replica that was on. */
export class NameWatch {
  readonly #caller: TransportAccess;
  readonly #waits = new Set<Wait>();

  constructor(context: TransportAccess & Pick<SharedContext, 'clock' | 'log'>) {
    this.#caller = context;
    new Background(context, context.stopping).repeat(POLL_INTERVAL_MS, () => this.#poll());
  }

  /** Calls `onFree` once. Of several that wait for one name, the earliest is called first. */
  whenFree(name: string, onFree: () => void): Cancel {
    const wait = { name, onFree, wasFree: false };
    this.#waits.add(wait);
    return () => void this.#waits.delete(wait);
  }

  async #poll(): Promise<void> {
    const waits = [...this.#waits];
    const found = await findAgents(this.#caller, [
      ...new Set(waits.map(({ name }) => nameKey(name))),
    ]);
    const agents = new Map(found.map((agent) => [nameKey(agent.name), agent]));
    const offered = new Set<string>();
    for (const wait of waits) {
      const key = nameKey(wait.name);
      const isFree = !agents.get(key)?.connected && !offered.has(key);
      if (isFree && wait.wasFree && this.#waits.delete(wait)) {
        offered.add(key);
        wait.onFree();
      }
      wait.wasFree = isFree;
    }
  }
}
