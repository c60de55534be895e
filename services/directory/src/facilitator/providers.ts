import { envelopeToKqml, hasCode, nameKey } from '@entente/contracts';
import type { Envelope, StatusError } from '@entente/contracts';
import { LRUCache } from 'lru-cache';
import type { Advertisements } from '../descriptions/advertisements.js';
import { Sorry } from './call.js';

/** How many agents one message is passed on to. */
const MAX_FAN_OUT = 1000;
const MAX_TRIED = 8;
const MAX_REMEMBERED = 10_000;

/** Finds who can take a message now. */
export class Providers {
  /** When each was last chosen, in turns, oldest first. */
  readonly #lastTurns = new LRUCache<string, number>({ max: MAX_REMEMBERED });
  #turn = 0;

  constructor(private readonly advertisements: Advertisements) {}

  /** Throws `Sorry` if there is none. */
  async all(message: Envelope): Promise<string[]> {
    const found = await this.advertisements.providersOf(envelopeToKqml(message));
    const ready = found.filter(({ online, isSuspended }) => online && !isSuspended);
    if (ready.length > 0) return ready.map(({ name }) => name);
    const what = `this ${message.performative.slice(0, 80)}`;
    throw new Sorry(
      found.length === 0
        ? `no agent has advertised ${what}`
        : `every agent that advertised ${what} is offline or suspended`,
    );
  }

  /** The one that has waited longest for work. The sender itself is the last resort. */
  async one(message: Envelope, passedOver: readonly string[] = []): Promise<string> {
    const names = (await this.all(message)).filter((name) => !passedOver.includes(name));
    if (names.length === 0) throw new Sorry('no other agent has advertised it');
    const turnOf = (name: string): number =>
      nameKey(name) === nameKey(message.sender) ? Infinity : (this.#lastTurns.peek(name) ?? 0);
    const chosen = names.reduce((best, name) => (turnOf(name) < turnOf(best) ? name : best));
    this.#lastTurns.set(chosen, ++this.#turn);
    return chosen;
  }

  /**
   * Sends a message to other providers for as long as the last one tried was full or gone, and so
   * cannot have acted on it. Says whether one took it.
   */
  async tryOthers(
    message: Envelope,
    first: string,
    error: StatusError | undefined,
    send: (name: string) => Promise<StatusError | undefined>,
  ): Promise<boolean> {
    const tried = [first];
    while (hasCode(error, 'RESOURCE_EXHAUSTED', 'NOT_FOUND') && tried.length < MAX_TRIED) {
      // The asker's message may be settled by now, so a failure here must not be tried again.
      const name = await this.one(message, tried).catch(() => undefined);
      if (name === undefined) break;
      error = await send(name);
      if (!error) return true;
      tried.push(name);
    }
    return false;
  }

  /** Those to pass the message on to. */
  async receivers(message: Envelope, isAll: boolean): Promise<string[]> {
    const names = isAll ? await this.all(message) : [await this.one(message)];
    if (names.length <= MAX_FAN_OUT) return names;
    throw new Sorry(`${names.length} agents advertised this; at most ${MAX_FAN_OUT} can be asked`);
  }
}
