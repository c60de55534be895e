// The owner's end of a link. It takes the other replica's word for who is calling.
import {
  isSameSecret,
  onAbort,
  StatusError,
  toStatusError,
  type CallContext,
  type CallFrame,
  type PassCallsRequest,
  type PassCallsResponse,
} from '@entente/contracts';
import {
  BATCH_ALLOWANCE_BYTES,
  PROCESS_MEMORY,
  StallWatch,
  type AnyHandler,
  type Clock,
  type Logger,
} from '@entente/runtime';
import { stoppingError } from '../log/committer.js';
import { LinkedCall, Outbox } from './link.js';
import { rpcNamed, type LogHandlers, type Rpc } from './log-handlers.js';

/** For what a frame holds besides its message. */
const FRAME_ALLOWANCE_BYTES = 256 * 1024;

export interface OwnedLog {
  handlers: LogHandlers;
  /** Aborts when this replica no longer takes calls for it. */
  ended: AbortSignal;
}

interface LinkDeps {
  secret: string;
  maxMessageSize: number;
  clock: Clock;
  log: Logger;
}

/** The links that other replicas have to this one. */
export class Links {
  readonly #deps: LinkDeps;
  readonly #stalls: StallWatch;
  /** Each with the replica at its other end. */
  readonly #links = new Map<AbortController, string>();

  constructor(deps: LinkDeps) {
    this.#deps = deps;
    // A caller that takes no answers also keeps its later requests from being handled.
    this.#stalls = new StallWatch(deps.clock, PROCESS_MEMORY.incoming);
  }

  get replicas(): string[] {
    return [...this.#links.values()];
  }

  /** The replicas that have a link, each with what ends it and frees its readers' inboxes. */
  list(): { replica: string; end: () => void }[] {
    return [...this.#links].map(([link, replica]) => ({ replica, end: () => link.abort() }));
  }

  /** @param owned Gives the log, if this replica owns it just now. */
  async *serve(
    stream: AsyncIterable<PassCallsRequest>,
    { signal }: CallContext,
    owned: () => OwnedLog | undefined,
  ): AsyncGenerator<PassCallsResponse> {
    const requests = stream[Symbol.asyncIterator]();
    const greeting = (await requests.next()).value as PassCallsRequest | undefined;
    if (!greeting || !isSameSecret(greeting.secret, this.#deps.secret))
      throw new StatusError('PERMISSION_DENIED', "only this platform's replicas may pass calls");
    const log = owned();
    if (!log) return;
    const broken = new AbortController();
    const link = new LinkFromReplica(log, this.#stalls, this.#deps.log);
    const cleanUps = [
      onAbort(signal, () => broken.abort()),
      onAbort(broken.signal, () => link.cut()),
      onAbort(log.ended, () => link.endOnceIdle()),
    ];
    this.#links.set(broken, greeting.replica);
    void link.read(requests).then(() => broken.abort());
    try {
      const { maxMessageSize } = this.#deps;
      const maxMessageBytes = maxMessageSize + BATCH_ALLOWANCE_BYTES - FRAME_ALLOWANCE_BYTES;
      yield { frames: [], maxMessageBytes };
      for await (const frames of link.outbox.batches()) yield { frames, maxMessageBytes: 0 };
      // To end in good order says that every call which was begun has had its answer.
      if (broken.signal.aborted) throw new StatusError('UNAVAILABLE', 'the link has been cut');
    } finally {
      broken.abort();
      this.#links.delete(broken);
      for (const cleanUp of cleanUps) cleanUp();
    }
  }
}

class LinkFromReplica {
  readonly outbox = new Outbox(PROCESS_MEMORY.outgoing);
  readonly #calls = new Map<number, { call: LinkedCall; cancel: (why?: StatusError) => void }>();
  #isEnding = false;

  constructor(
    private readonly owned: OwnedLog,
    private readonly stalls: StallWatch,
    private readonly log: Logger,
  ) {}

  /** Resolves when the other end sends no more. */
  async read(requests: AsyncIterator<PassCallsRequest>): Promise<void> {
    try {
      for (let next; !(next = await requests.next()).done;)
        for (const frame of next.value.frames.splice(0)) this.#receive(frame);
    } catch {
      // A stream of requests fails only when the whole call does.
    }
  }

  cut(): void {
    this.#isEnding = true;
    this.outbox.close();
    for (const { cancel } of this.#calls.values()) cancel(stoppingError());
  }

  /** The log's own streams end by themselves, unless they are waiting for a slow reader. */
  endOnceIdle(): void {
    this.#isEnding = true;
    for (const { call, cancel } of this.#calls.values()) if (call.isAhead) cancel(stoppingError());
    if (this.#calls.size === 0) this.outbox.close();
  }

  #receive(frame: CallFrame): void {
    if (frame.method && !this.#isEnding) void this.#answer(frame);
    const known = this.#calls.get(frame.call);
    if (frame.code) known?.cancel(frame.code === 'CANCELLED' ? undefined : stoppingError());
    else known?.call.receive(frame);
  }

  async #answer({ call: id, method, context }: CallFrame): Promise<void> {
    const call = new LinkedCall(id, this.outbox, PROCESS_MEMORY.incoming);
    const cancelled = new AbortController();
    const cancel = (why?: StatusError): void => {
      cancelled.abort(why);
      if (why) call.send({ isLast: true, code: why.code, details: why.message });
      call.close();
    };
    this.#calls.set(id, { call, cancel });
    try {
      const {
        address = '',
        connection,
        client,
        ...from
      } = JSON.parse(context) as CallContext & CallContext['remote'] & object;
      const remote = { address, connection, client, credential: '', proof: '', delegation: '' };
      await this.#run(rpcNamed(method), call, cancel, {
        ...from,
        remote,
        signal: cancelled.signal,
      });
    } catch (error) {
      const { code, message } = toStatusError(error);
      if (code === 'INTERNAL') this.log.error({ err: error, method }, 'a call failed unexpectedly');
      call.send({ isLast: true, code, details: message });
    }
    call.close();
    this.#calls.delete(id);
    if (this.#isEnding && this.#calls.size === 0) this.outbox.close();
  }

  async #run(
    rpc: Rpc,
    call: LinkedCall,
    cancel: (why: StatusError) => void,
    context: CallContext,
  ): Promise<void> {
    const handler = this.owned.handlers[rpc.name] as AnyHandler;
    const requests = requestsOf(rpc, call);
    const request = rpc.requestStream ? requests : (await requests.next()).value;
    if (!request) return;
    const encode = (response: unknown): Buffer => rpc.responseSerialize(response as object);
    if (!rpc.responseStream)
      return call.send({ message: encode(await handler(request, context)), isLast: true });
    const cutOff = (): void =>
      cancel(new StatusError('UNAVAILABLE', 'the call took no answers while memory was short'));
    for await (const response of handler(request, context) as AsyncIterable<object>) {
      call.send({ message: encode(response) });
      if (!call.isAhead) continue;
      if (this.#isEnding) throw stoppingError();
      if (rpc.requestStream) this.stalls.expectProgress(cutOff);
      await call.room();
      this.stalls.forget(cutOff);
    }
    call.send({ isLast: true });
  }
}

async function* requestsOf(rpc: Rpc, call: LinkedCall): AsyncGenerator<object, undefined> {
  for (let request; (request = await call.take(rpc.requestDeserialize));) {
    if (request instanceof StatusError) throw request;
    yield request;
  }
}
