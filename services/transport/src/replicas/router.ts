import { finishesWithin, StatusError, type CallContext } from '@entente/contracts';
import type { AnyHandler } from '@entente/runtime';
import { LEASE_MS } from './heartbeat.js';
import { handlersFrom, type LogHandlers, type Rpc } from './log-handlers.js';
import { NeverBegun } from './pass-calls.js';

/** Time for a dead owner's lease to run out, and for its successor to open the log. */
const MAX_WAIT_MS = LEASE_MS + 2000;

/** Gives each call to the log's owner, here or elsewhere. Between two owners, calls wait. */
export class Router {
  readonly handlers = handlersFrom((rpc) =>
    rpc.responseStream
      ? (request, context) => this.#stream(rpc, request, context)
      : (request, context) => this.#call(rpc, request, context),
  );
  #target: LogHandlers | StatusError | undefined;
  #found: (() => void) | undefined;
  #finding: Promise<void> | undefined;

  /** Why calls are refused, if they are. */
  get refusal(): StatusError | undefined {
    return this.#target instanceof StatusError ? this.#target : undefined;
  }

  /** @param target An error refuses the calls, and undefined makes them wait. */
  set(target: LogHandlers | StatusError | undefined): void {
    this.#target = target;
    if (!target) return;
    this.#found?.();
    this.#finding = undefined;
  }

  async #call(rpc: Rpc, request: unknown, context: CallContext): Promise<unknown> {
    for (;;) {
      const target = this.#target ?? (await this.#nextTarget());
      try {
        return await handlerOf(target, rpc)(request, context);
      } catch (error) {
        if (!(error instanceof NeverBegun) || error === target) throw error;
        if (this.#target === target) this.set(undefined);
      }
    }
  }

  /** A stream that has an owner is the owner's own, so nothing comes between it and its mail. */
  #stream(rpc: Rpc, request: unknown, context: CallContext): unknown {
    if (this.#target) return handlerOf(this.#target, rpc)(request, context);
    const target = this.#nextTarget();
    return (async function* () {
      yield* handlerOf(await target, rpc)(request, context) as AsyncIterable<unknown>;
    })();
  }

  async #nextTarget(): Promise<LogHandlers | StatusError> {
    await finishesWithin(
      MAX_WAIT_MS,
      (this.#finding ??= new Promise((found) => (this.#found = found))),
    );
    return this.#target ?? new NeverBegun();
  }
}

function handlerOf(target: LogHandlers | StatusError, { name }: Rpc): AnyHandler {
  if (target instanceof StatusError) throw target;
  return target[name] as AnyHandler;
}
