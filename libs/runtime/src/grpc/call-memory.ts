// grpc-js has no public way to learn a request's size before it has all of it, to see a response
// leave, or to reset a stream. So this file uses the private parts named in `Internals`.
import { constants, type ServerHttp2Stream } from 'node:http2';
import { freeBuffers } from '@entente/store';
import {
  status,
  type ServerInterceptingCall,
  type ServerInterceptingCallInterface,
  type ServerInterceptor,
} from '@grpc/grpc-js';
import { PROCESS_MEMORY, type Share } from '../memory/budget.js';
import { StallWatch } from '../memory/stall-watch.js';
import type { ServiceContext } from '../service.js';

/** Each request that waits may have filled its stream's window of 1 MiB. */
const MAX_WAITING_REQUESTS = 96;
/** A transfer shows that it is alive by moving this much. */
const PROGRESS_BYTES = 64 * 1024;
/** Each piece of a response costs a turn of the event loop, so they are large while memory is ample. */
const UNHURRIED_PIECE_BYTES = 1024 * 1024;

interface Internals extends ServerInterceptingCallInterface {
  stream: ServerHttp2Stream;
  decoder: {
    write: (data: Buffer) => Buffer[];
    readMessageSize: number;
    readMessageRemaining: number;
    readPartialMessage: Buffer[];
  };
}

type WriteCallback = (error?: Error | null) => void;

interface MethodKind {
  requestStream: boolean;
  /** Health and reflection are not, and never say when they are done with a request. */
  isOurs: boolean;
}

const meters = new WeakMap<object, RequestMeter>();

/** Keeps the requests and responses of all calls within the process's memory budget. */
export function withinMemoryBudget({ clock, log }: ServiceContext): ServerInterceptor {
  const senders = new StallWatch(clock, PROCESS_MEMORY.incoming);
  // A caller that takes no answers also keeps its later requests from being handled.
  const readers = new StallWatch(clock, PROCESS_MEMORY.outgoing, PROCESS_MEMORY.incoming);
  return ({ path, requestStream }, intercepted) => {
    const call = intercepted as Internals;
    const cutOff = (): void => {
      log.warn(
        { peer: call.getPeer(), method: path },
        'cut off a call that had stopped in mid-message while others waited for memory',
      );
      // A status would queue behind the data. Clients report this code as UNAVAILABLE.
      call.stream.on('error', () => {}).close(constants.NGHTTP2_REFUSED_STREAM);
    };
    meters.set(
      call,
      new RequestMeter(call, senders, cutOff, {
        requestStream,
        isOurs: path.startsWith('/entente.'),
      }),
    );
    meterResponses(call.stream, readers, cutOff);
    return intercepted as ServerInterceptingCall;
  };
}

/** The handler is done with the oldest request of this call. */
export function releaseRequest(handlersCall: object): void {
  meters.get((handlersCall as { call: object }).call)?.releaseOldest();
}

/** Lets a request's bytes in only once there is room for all of them. */
class RequestMeter {
  readonly #call: Internals;
  readonly #stalls: StallWatch;
  readonly #cutOff: () => void;
  readonly #received: Share[] = [];
  readonly #method: MethodKind;
  #arriving: Share | undefined;
  #remainingAtProgress = 0;

  constructor(call: Internals, stalls: StallWatch, cutOff: () => void, method: MethodKind) {
    this.#call = call;
    this.#method = method;
    this.#stalls = stalls;
    this.#cutOff = cutOff;
    const { decoder, stream } = call;
    const decode = decoder.write.bind(decoder);
    decoder.write = (data) => {
      const requests = decode(data);
      for (const { length } of requests) this.#onWhole(length);
      if (decoder.readMessageRemaining > 0) this.#onPart();
      // The decoder would keep the pieces of its last request for as long as the stream is idle.
      else decoder.readPartialMessage = [];
      return requests;
    };
    stream.once('end', () => stalls.forget(cutOff));
    stream.once('close', () => {
      stalls.forget(cutOff);
      this.#arriving?.release();
      for (const share of this.#received.splice(0)) share.release();
    });
  }

  releaseOldest(): void {
    this.#received.shift()?.release();
  }

  #onWhole(bytes: number): void {
    if (this.#arriving?.isWaiting) this.#arriving.release();
    const share = this.#arriving ?? PROCESS_MEMORY.incoming.share();
    this.#arriving = undefined;
    share.resize(bytes);
    this.#received.push(share);
    if (!this.#method.isOurs) this.releaseOldest();
    // A lone request is not handled until its caller has said that it is the last.
    if (this.#method.requestStream) this.#stalls.forget(this.#cutOff);
    else this.#stalls.expectProgress(this.#cutOff);
  }

  #onPart(): void {
    const { decoder, stream } = this.#call;
    if (!this.#arriving) {
      this.#arriving = PROCESS_MEMORY.incoming.share(() => {
        this.#noteProgress();
        stream.resume();
      });
      if (this.#arriving.holdOrQueue(decoder.readMessageSize)) this.#noteProgress();
      else if (this.#arriving.queueLength > MAX_WAITING_REQUESTS) return this.#refuse();
    }
    if (this.#arriving.isWaiting) stream.pause();
    else if (this.#remainingAtProgress - decoder.readMessageRemaining >= PROGRESS_BYTES)
      this.#noteProgress();
  }

  #noteProgress(): void {
    this.#remainingAtProgress = this.#call.decoder.readMessageRemaining;
    this.#stalls.expectProgress(this.#cutOff);
  }

  #refuse(): void {
    this.#arriving!.release();
    this.#call.decoder.write = () => [];
    this.#call.sendStatus({
      code: status.UNAVAILABLE,
      details: `${MAX_WAITING_REQUESTS} requests are waiting for memory already; try again`,
    });
  }
}

/** Counts each encoded response until the socket has taken it. grpc-js writes one at a time. */
function meterResponses(stream: ServerHttp2Stream, stalls: StallWatch, cutOff: () => void): void {
  const share = PROCESS_MEMORY.outgoing.share();
  const write = stream.write.bind(stream);
  const finish = (): void => {
    stalls.forget(cutOff);
    share.release();
  };
  // A piece at a time, which is the only way to tell a slow reader from one that has stopped.
  const writeFrom = (at: number, bytes: Buffer, done: WriteCallback): boolean => {
    const end = at + (PROCESS_MEMORY.outgoing.isShort ? PROGRESS_BYTES : UNHURRIED_PIECE_BYTES);
    stalls.expectProgress(cutOff);
    return write(bytes.subarray(at, end), (error) => {
      if (!error && end < bytes.length) return void writeFrom(end, bytes, done);
      finish();
      // It is a copy that grpc-js made for this write. One that is small may share Node's pool.
      if (!error && bytes.length > Buffer.poolSize) freeBuffers([bytes.buffer as ArrayBuffer]);
      done(error);
    });
  };
  stream.write = ((bytes: Buffer, done: WriteCallback) => {
    share.resize(bytes.length);
    return writeFrom(0, bytes, done);
  }) as typeof stream.write;
  stream.once('close', finish);
}
