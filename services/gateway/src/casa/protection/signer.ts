import type { CasaMessage, CasaUrl } from '@entente/casa';
import { attempts, hasCode, messageOf } from '@entente/contracts';
import type { Connection } from '../agents/connection.js';
import type { CasaContext } from '../context.js';
import type { Markup } from '../format/markup.js';
import type { Protections } from './protections.js';

const SIGNED_AT_ONCE = 1000;
/** A reader's window bounds the mail among them, so only the bridge's own steps can reach this. */
const MAX_WAITING_FRAMES = 20_000;
const CALL_TIMEOUT_MS = 10_000;

export type SignerContext = Pick<CasaContext, 'proxy' | 'log' | 'background'> & {
  protections: Protections;
};

interface ProtectedAgent {
  readonly name: string;
  readonly isProtected: boolean;
  readonly deliverer: { readonly whileReading: AbortSignal | undefined };
  reach(): Promise<boolean>;
  route(): { connection: Connection; url: CasaUrl } | undefined;
}

interface Waiting {
  /** All but its receiver, which the signature does not cover. */
  message: CasaMessage;
  markup: Markup;
  whileReading: AbortSignal;
  done: (isWritten: boolean | Promise<boolean>) => void;
}

/**
 * Writes a protected agent's frames in the order of their numbers: one batch at a time, on one
 * connection, and only while this replica reads the agent's mailbox.
 */
export class Signer {
  readonly #waiting: Waiting[] = [];
  #isBusy = false;

  constructor(
    private readonly context: SignerContext,
    private readonly peer: ProtectedAgent,
  ) {}

  /** A frame that came now would overtake others, even if it needed no signature. */
  get isBusy(): boolean {
    return this.#isBusy;
  }

  /** Resolves with whether it was written. */
  write(message: CasaMessage, markup: Markup): Promise<boolean> {
    const { whileReading } = this.peer.deliverer;
    if (!whileReading || this.#waiting.length >= MAX_WAITING_FRAMES) return Promise.resolve(false);
    return new Promise((done) => {
      this.#waiting.push({ message, markup, whileReading, done });
      if (this.#isBusy) return;
      this.#isBusy = true;
      // What is posted in this turn shares the first batch.
      queueMicrotask(() => void this.context.background.run(this.#drain()));
    });
  }

  async #drain(): Promise<void> {
    while (this.#waiting.length > 0) {
      const { whileReading } = this.#waiting[0]!;
      const end = this.#waiting.findIndex(
        (one, at) => at === SIGNED_AT_ONCE || one.whileReading !== whileReading,
      );
      const batch = this.#waiting.splice(0, end < 0 ? SIGNED_AT_ONCE : end);
      await this.context.background.run(this.#writeBatch(batch, whileReading));
      for (const { done } of batch) done(false);
    }
    this.#isBusy = false;
  }

  async #writeBatch(batch: Waiting[], whileReading: AbortSignal): Promise<void> {
    const { peer } = this;
    const signatures = await this.#sign(batch, whileReading);
    if (!signatures || !(await peer.reach()) || whileReading.aborted) return;
    const route = peer.route();
    batch.forEach(({ message, markup, done }, index) => {
      const signed = message.with('signature', signatures[index]?.trimEnd());
      done(route?.connection.write(signed, route.url, markup) ?? false);
    });
  }

  /** Empty if the agent has no CASA key, and undefined if this replica stops reading first. */
  async #sign(batch: Waiting[], whileReading: AbortSignal): Promise<string[] | undefined> {
    const { proxy, protections, log } = this.context;
    const { name } = this.peer;
    // These are safe values, which either of CASA's readers takes as they stand.
    const frames = batch.map(({ message }) => ({
      performative: message.performative,
      act: message.get('act') ?? '',
      sender: message.get('sender') ?? '',
    }));
    for await (const { failures } of attempts(whileReading)) {
      if (!this.peer.isProtected) return [];
      try {
        const signal = AbortSignal.timeout(CALL_TIMEOUT_MS);
        return (await proxy.signCasaFrames({ name, frames }, { signal })).signatures;
      } catch (error) {
        if (hasCode(error, 'NOT_FOUND')) await protections.refresh([name]);
        else if (failures === 0)
          log.warn(
            { agent: name, cause: messageOf(error) },
            'CASA frames are waiting to be signed',
          );
      }
    }
    return undefined;
  }
}
