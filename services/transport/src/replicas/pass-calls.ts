// The end of a link at a replica that does not own the log. Its guard has let each call in already.
import {
  onAbort,
  overLimit,
  StatusError,
  Wakeup,
  type CallContext,
  type CallFrame,
  type PassCallsRequest,
  type StatusCode,
  type TransportClient,
} from '@entente/contracts';
import { asReceived, PROCESS_MEMORY } from '@entente/runtime';
import { stoppingError } from '../log/committer.js';
import { LinkedCall, Outbox, sizeOf } from './link.js';
import { handlersFrom, type LogHandlers, type Rpc } from './log-handlers.js';

/** In place of a status, for a call that has ended with its link. */
const LOST = 'lost';

/** The owner gave the log up before it had begun the call, so its successor may be asked. */
export class NeverBegun extends StatusError {
  constructor() {
    super('UNAVAILABLE', 'the mail is passing to another transport replica; try again');
  }
}

export class LinkToOwner {
  readonly handlers: LogHandlers = handlersFrom((rpc) =>
    rpc.responseStream
      ? (request, context) => this.#pass(rpc, request, context)
      : (request, context) => this.#passUnary(rpc, request, context),
  );
  readonly #outbox = new Outbox(PROCESS_MEMORY.incoming);
  readonly #calls = new Map<number, LinkedCall>();
  readonly #unary = new Set<Promise<unknown>>();
  #lastCall = 0;
  #maxMessageBytes = 0;
  #end: StatusError | undefined;

  /**
   * Resolves if the owner ends the link in good order, and rejects if it breaks or the signal aborts.
   *
   * @param onOpen Called when the handlers can be used.
   */
  async run(
    owner: Pick<TransportClient, 'passCalls'>,
    greeting: Omit<PassCallsRequest, 'frames'>,
    signal: AbortSignal,
    onOpen: () => void,
  ): Promise<void> {
    const granted = new Wakeup();
    const room = PROCESS_MEMORY.outgoing.share(granted.notify);
    const forget = onAbort(signal, granted.notify);
    try {
      for await (const response of owner.passCalls(this.#requests(greeting), { signal })) {
        if (response.maxMessageBytes > 0) {
          this.#maxMessageBytes = response.maxMessageBytes;
          onOpen();
        }
        // While our callers are slow to take their mail, the rest waits at the owner.
        room.holdOrQueue(response.frames.reduce((sum, frame) => sum + sizeOf(frame), 0));
        while (room.isWaiting && !signal.aborted) await granted.wait();
        room.release();
        for (const frame of response.frames.splice(0)) this.#calls.get(frame.call)?.receive(frame);
      }
      this.#endCalls(new NeverBegun());
    } catch (error) {
      const cause = 'the transport replica that owns the mail was lost; try again';
      this.#endCalls(new StatusError('UNAVAILABLE', cause));
      throw error;
    } finally {
      forget();
    }
  }

  /** Ends the streams, and resolves when the other calls have their answers. */
  async drain(): Promise<void> {
    this.#end = stoppingError();
    await Promise.allSettled(this.#unary);
  }

  async *#requests(greeting: Omit<PassCallsRequest, 'frames'>): AsyncGenerator<PassCallsRequest> {
    yield { ...greeting, frames: [] };
    for await (const frames of this.#outbox.batches()) yield { replica: '', secret: '', frames };
  }

  #endCalls(end: StatusError): void {
    this.#end ??= end;
    this.#outbox.close();
    for (const call of this.#calls.values())
      call.receive({ call: call.id, takenBytes: 0, isLast: true, code: LOST } as CallFrame);
  }

  #passUnary(rpc: Rpc, request: unknown, context: CallContext): Promise<unknown> {
    const answer = (async () => {
      for await (const response of this.#pass(rpc, request, context)) return response;
      throw new StatusError('INTERNAL', 'the owner of the mail gave no answer');
    })();
    this.#unary.add(answer);
    return answer.finally(() => this.#unary.delete(answer));
  }

  async *#pass(rpc: Rpc, request: unknown, context: CallContext): AsyncGenerator<object> {
    if (this.#end) throw this.#end;
    const { signal, service, rights, caller, remote } = context;
    const call = new LinkedCall(++this.#lastCall, this.#outbox, PROCESS_MEMORY.outgoing);
    const opening = {
      method: rpc.name,
      context: JSON.stringify({
        service,
        rights,
        caller,
        address: remote?.address,
        connection: remote?.connection,
        client: remote?.client,
      }),
    };
    if (rpc.requestStream) call.send(opening);
    else call.send({ ...opening, message: this.#encode(rpc, request), isLast: true });
    this.#calls.set(call.id, call);
    let failure: unknown;
    const cancel = (): void => {
      // UNAVAILABLE says that it was not the caller who left.
      const code = signal.reason instanceof StatusError ? signal.reason.code : 'CANCELLED';
      if (!call.ending) call.send({ isLast: true, code });
      call.close();
    };
    const forget = onAbort(signal, cancel);
    if (rpc.requestStream)
      this.#passRequests(rpc, request as AsyncIterable<object>, call, remote !== undefined).catch(
        (error: unknown) => {
          failure = error;
          cancel();
        },
      );
    try {
      for (let response; (response = await call.take(rpc.responseDeserialize));) {
        yield response;
        // An idle stream keeps its last response alive.
        if (rpc.responseStream && 'deliveries' in response) response.deliveries = [];
      }
      const { code, details } = call.ending ?? {
        code: 'CANCELLED',
        details: 'the call was cancelled',
      };
      if (failure instanceof StatusError) throw failure;
      if (code) throw code === LOST ? this.#end! : new StatusError(code as StatusCode, details);
    } finally {
      forget();
      cancel();
      this.#calls.delete(call.id);
    }
  }

  async #passRequests(
    rpc: Rpc,
    requests: AsyncIterable<object>,
    call: LinkedCall,
    isRemote: boolean,
  ): Promise<void> {
    for await (const request of requests) {
      if (!this.#calls.has(call.id)) return;
      call.send({ message: this.#encode(rpc, request) });
      // Likewise its last request. A caller in this process still needs its own.
      if (isRemote) Object.assign(request, { messages: [], settlements: [] });
      await call.room();
    }
    call.send({ isLast: true });
  }

  #encode(rpc: Rpc, request: unknown): Buffer {
    const message = asReceived(request as object) ?? rpc.requestSerialize(request as object);
    if (message.length <= this.#maxMessageBytes) return message;
    throw overLimit(
      `the request has ${message.length} bytes; the limit is ${this.#maxMessageBytes} (--max-message-size)`,
    );
  }
}
