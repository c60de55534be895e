import { senderOf } from './export.js';
import type { Line } from './line.js';

const MAX_LANES = 24;
/** Each run of a command has a name of its own, and a lane each would soon fill the page. */
const MADE_UP = /^anon-/i;

export interface Lane {
  key: string;
  label: string;
  /** Undefined for a lane that several agents share. */
  agent?: string;
  /** Known once it has sent something. */
  dialect?: string;
}

const ANONYMOUS: Lane = { key: 'anonymous', label: 'anonymous' };
const OTHERS: Lane = { key: 'others', label: 'others' };

/** Upper case, so that no agent's is that of a shared lane. */
function keyOf(agent: string): string {
  return MADE_UP.test(agent) ? ANONYMOUS.key : agent.toUpperCase();
}

/** The diagram's columns. */
export class Lanes {
  readonly all: Lane[];
  readonly #indexes: Map<string, number>;

  /** @param before Those that remain keep their order, so that the picture holds still. */
  constructor(lines: readonly Line[], before?: Lanes) {
    const found = new Map<string, Lane>();
    const laneOf = (agent: string): Lane => {
      const key = keyOf(agent);
      if (!found.has(key))
        found.set(key, key === ANONYMOUS.key ? { ...ANONYMOUS } : { key, label: agent, agent });
      return found.get(key)!;
    };
    for (const { message } of lines) {
      const { trust, dialect } = message.origin;
      laneOf(senderOf(message)).dialect = trust === 'platform' ? 'platform' : dialect;
      message.to.forEach(laneOf);
    }
    const kept = before?.all.flatMap(({ key }) => found.get(key) ?? []) ?? [];
    const ordered = [...new Set([...kept, ...found.values()])];
    this.all = ordered.length > MAX_LANES ? [...ordered.slice(0, MAX_LANES - 1), OTHERS] : ordered;
    this.#indexes = new Map(this.all.map(({ key }, index) => [key, index]));
  }

  indexOf(agent: string): number {
    return this.#indexes.get(keyOf(agent)) ?? this.all.length - 1;
  }
}
