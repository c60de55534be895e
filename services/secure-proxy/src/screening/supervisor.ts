import { randomUUID } from 'node:crypto';
import {
  attempts,
  hasCode,
  isTransient,
  messageOf,
  nameKey,
  pages,
  retrying,
  type ProtectedName,
} from '@entente/contracts';
import type { Background } from '@entente/runtime';
import type { ProxyDeps } from '../deps.js';
import { readScreen } from './read-screen.js';

/** Also how long the agents of a replica that died go unserved. */
const SWEEP_INTERVAL_MS = 1000;
const LIST_TIMEOUT_MS = 5000;

/** Takes up the mail of each protected agent that no replica is reading. */
export class Supervisor {
  /** Whether the transport answered the last time that it was asked. */
  isInTouch = false;
  /** By name key. */
  readonly #readers = new Map<string, Promise<void>>();
  readonly #backlog = { bytes: 0 };
  #lastCause = '';

  constructor(private readonly deps: ProxyDeps) {}

  /** Resolves once the transport has answered. */
  async start(background: Background): Promise<void> {
    await retrying(this.deps.stopping, () => this.#takeUp([]));
    background.add(this.#followHints());
    background.repeat(SWEEP_INTERVAL_MS, () => this.#takeUp([]));
  }

  async stopped(): Promise<void> {
    await Promise.all(this.#readers.values());
  }

  /** So that a new agent's first message does not wait for a sweep. */
  async #followHints(): Promise<void> {
    const { transport, stopping: signal } = this.deps;
    for await (const attempt of attempts(signal)) {
      try {
        for await (const { names } of transport.watchAgents({}, { signal })) {
          attempt.reset();
          if (names.length > 0) await this.#takeUp(names);
        }
      } catch {
        // The sweeps go on meanwhile, and say what is wrong.
      }
    }
  }

  /** @param names None for all. */
  async #takeUp(names: string[]): Promise<void> {
    const { transport, stopping, log } = this.deps;
    const listed = pages((pageToken) =>
      transport.listProtectedNames(
        { names, pageToken },
        { signal: AbortSignal.timeout(LIST_TIMEOUT_MS) },
      ),
    );
    try {
      for await (const page of listed) for (const one of page.names) this.#begin(one);
      this.isInTouch = true;
      this.#lastCause = '';
    } catch (error) {
      const cause = messageOf(error);
      if (cause !== this.#lastCause && !stopping.aborted)
        log.warn({ cause }, 'waiting for the transport (--transport)');
      this.#lastCause = cause;
      this.isInTouch = false;
      throw error;
    }
  }

  #begin(enforced: ProtectedName): void {
    const key = nameKey(enforced.name);
    if (
      !enforced.hasAgent ||
      enforced.hasReader ||
      this.#readers.has(key) ||
      this.deps.stopping.aborted
    )
      return;
    this.#readers.set(
      key,
      this.#work(enforced).finally(() => this.#readers.delete(key)),
    );
  }

  /** Each try looks the name up again, since it may have a new agent or a new holder. */
  async #work(first: ProtectedName): Promise<void> {
    const { transport, stopping, log } = this.deps;
    const { name } = first;
    const readerId = randomUUID();
    let enforced: ProtectedName | undefined = first;
    for await (const attempt of attempts(stopping)) {
      const startedMs = performance.now();
      try {
        enforced ??= (await transport.listProtectedNames({ names: [name] }, { signal: stopping }))
          .names[0];
        if (!enforced?.hasAgent) return;
        await readScreen(this.deps, enforced, readerId, this.#backlog);
      } catch (error) {
        if (hasCode(error, 'ALREADY_EXISTS') || stopping.aborted) return;
        const isRoutine =
          isTransient(error) || hasCode(error, 'ABORTED', 'NOT_FOUND', 'FAILED_PRECONDITION');
        if (attempt.failures === (isRoutine ? 5 : 0))
          log.warn(
            { agent: name, cause: messageOf(error) },
            "cannot screen an agent's mail, so it waits",
          );
      }
      if (performance.now() - startedMs > LIST_TIMEOUT_MS * 6) attempt.reset();
      enforced = undefined;
    }
  }
}
