import {
  nameKey,
  onAbort,
  StatusError,
  storeError,
  Wakeup,
  type CallContext,
  type Delivery,
  type ReceiveMessagesRequest,
  type ReceiveMessagesResponse,
} from '@entente/contracts';
import { PROCESS_MEMORY, type Share } from '@entente/runtime';
import { runFor } from '../agents/names.js';
import type { Core } from '../core.js';
import { stoppingError } from '../log/committer.js';
import type { InboxState } from '../log/inbox-state.js';
import { NoMemoryYet } from '../log/memory.js';
import { endOfReader, type CursorOf } from '../log/readers.js';
import { readRows } from '../log/sql/mail.js';
import { enlistReplica } from '../log/sql/replicas.js';
import { BodiesInUse } from '../log/sql/shared-bodies.js';
import { watermarkOf } from '../redirect/start-and-end.js';
import { expire } from './give-up.js';
import type { MailSource, ReadBack, Window } from './mail-source.js';
import { Pool } from './pool.js';
import { attachReader, cutOffReader, type NewReader } from './readers.js';
import { RowBuffer, RowBuffers } from './row-buffer.js';
import { SoleReader } from './sole-reader.js';

interface Attached {
  inboxId: number;
  serial: number;
  state: InboxState;
  isProtected: boolean;
}

interface Stream {
  inboxId: number;
  source: MailSource;
  wakeup: Wakeup;
  wantsWatermarks: boolean;
  isInternal: boolean | undefined;
  /** Everything accepted before `timeMs` lies below the position `next`. */
  horizon?: { timeMs: number; next: number };
}

/** A stream that has ended, and that the store does not know to have ended. */
interface Departure {
  inboxId: number;
  serial: number;
  cause: 'vanished' | 'replica';
  cursor?: number;
}

/** The ReceiveMessages streams that this replica serves. */
export class Streams {
  readonly #core: Core;
  readonly #bySerial = new Map<number, Stream>();
  readonly #pools = new Map<number, Pool>();
  readonly #buffers = new RowBuffers();
  readonly #bodies = new BodiesInUse();
  readonly #departures = new Map<number, Departure>();

  constructor(core: Core) {
    this.#core = core;
    onAbort(core.stopping, () => this.#bySerial.forEach(({ wakeup }) => wakeup.notify()));
  }

  get size(): number {
    return [...this.#bySerial.values()].filter(({ isInternal }) => !isInternal).length;
  }

  readonly cursorOf: CursorOf = ({ serial }) =>
    this.#bySerial.get(serial)?.source.cursor ?? this.#departures.get(serial)?.cursor;

  async *serve(
    request: ReceiveMessagesRequest,
    reader: NewReader,
    window: Window,
    context: CallContext,
  ): AsyncGenerator<ReceiveMessagesResponse> {
    const { stopping, watch } = this.#core;
    const { signal } = context;
    const attached = await this.#attach(request, reader, context);
    const { inboxId, serial, isProtected } = attached;
    let state: InboxState | undefined = attached.state;
    const wakeup = new Wakeup();
    const share = PROCESS_MEMORY.outgoing.share(wakeup.notify);
    const source = this.#sourceFor(attached, reader, window, wakeup, share);
    const { isInternal } = state;
    const stream: Stream = {
      inboxId,
      source,
      wakeup,
      isInternal,
      wantsWatermarks: request.watermarks,
    };
    this.#bySerial.set(serial, stream);
    const stopWatching = watch.watch(inboxId, state, (latest, rows) => {
      if (latest && latest.revision <= (state?.revision ?? Infinity)) return;
      state = latest;
      if (latest) source.onState(latest, rows);
      wakeup.notify();
    });
    const forgetSignal = onAbort(signal, wakeup.notify);
    let cause: Departure['cause'] = 'vanished';
    try {
      let { missedCopies } = state;
      yield {
        opened: { inboxId, readerId: reader.id, nextPosition: state.next, isProtected },
        deliveries: [],
        watermarkMs: 0,
        missedCopies,
      };
      while (!signal.aborted) {
        const end = stopping.aborted ? stoppingError() : endOfReader(state, serial);
        if (end === 'closed') return;
        if (end) throw end.code === 'ABORTED' ? await this.#whyAborted(end, context) : end;
        const deliveries = await source.take();
        const watermarkMs = takeWatermark(stream, deliveries);
        if (!isInternal) this.#core.telemetry.delivered(deliveries);
        const missedBefore = missedCopies;
        missedCopies = state?.missedCopies ?? missedCopies;
        const hasNews = deliveries.length > 0 || watermarkMs > 0 || missedCopies !== missedBefore;
        if (hasNews) {
          const response = { opened: null, deliveries, watermarkMs, missedCopies };
          yield response;
          // Each loop that it passed through keeps its last response alive while the stream is idle.
          response.deliveries = [];
        }
        if (!share.isWaiting) share.release();
        if (!hasNews) await wakeup.wait();
      }
    } catch (error) {
      cause = 'replica';
      throw error;
    } finally {
      forgetSignal();
      stopWatching();
      source.close();
      share.release();
      this.#bySerial.delete(serial);
      if (!endOfReader(state, serial))
        this.#depart({
          inboxId,
          serial,
          cause: stopping.aborted ? 'replica' : cause,
          cursor: source.cursor,
        });
    }
  }

  /** Records the streams that have ended. Upkeep calls it again, in case the store was away. */
  async recordDepartures(): Promise<void> {
    if (this.#departures.size === 0) return;
    const departures = [...this.#departures.values()];
    await this.#record(departures);
  }

  /** Moves time on in the store, so that streams can be told that nothing earlier will come. */
  async advanceWatermarks(): Promise<void> {
    const streams = [...this.#bySerial.values()].filter(
      ({ wantsWatermarks, horizon }) => wantsWatermarks && !horizon,
    );
    if (streams.length === 0) return;
    const horizons = await this.#core.committer.run(async (commit) => {
      commit.touch();
      await commit.mailboxes.load(streams.map(({ inboxId }) => inboxId));
      const found: Stream['horizon'][] = [];
      for (const { inboxId } of streams) {
        const next = commit.mailboxes.get(inboxId)?.next ?? Infinity;
        found.push({ timeMs: await watermarkOf(commit, inboxId), next });
      }
      return found;
    });
    for (const [index, stream] of streams.entries()) {
      stream.horizon = horizons[index];
      stream.wakeup.notify();
    }
  }

  async #attach(
    request: ReceiveMessagesRequest,
    reader: NewReader,
    context: CallContext,
  ): Promise<Attached> {
    const { committer, database, replica } = this.#core;
    let tried: { inboxId: number; serial: number } | undefined;
    try {
      return await runFor(committer, context, async (commit, access) => {
        const { inboxId, serial } = (tried = await attachReader(
          commit,
          access,
          request,
          reader,
          this.cursorOf,
        ));
        // If we have been taken for dead, nobody would otherwise clear this reader after us.
        if (database.kind === 'postgres') await enlistReplica(commit.transaction, replica);
        const state = commit.mailboxes.edit(inboxId);
        const isProtected = commit.routes.protections.has(nameKey(request.agent));
        return { inboxId, serial, state, isProtected };
      });
    } catch (error) {
      if (tried) this.#depart({ ...tried, cause: 'replica' });
      throw error;
    }
  }

  /** The end of a name can reach its inbox ahead of the guard, and is the cause to give. */
  async #whyAborted(aborted: StatusError, context: CallContext): Promise<StatusError> {
    if (!context.caller?.name) return aborted;
    const ended = await runFor(this.#core.committer, context, ({ routes }, { holders }) =>
      holders.find(({ id, name }) => routes.names.get(nameKey(name))?.id !== id),
    ).catch(() => undefined);
    return ended
      ? new StatusError('UNAUTHENTICATED', `the name ${ended.name} has been released or revoked`)
      : aborted;
  }

  #sourceFor(
    { inboxId, serial, state }: Attached,
    { lease }: NewReader,
    window: Window,
    wakeup: Wakeup,
    share: Share,
  ): MailSource {
    const { committer, database, clock } = this.#core;
    const readBack: ReadBack = (position, maxBytes) =>
      readRows(database, inboxId, position, maxBytes, this.#bodies, share).catch(
        (error: unknown) =>
          error instanceof NoMemoryYet ? undefined : Promise.reject(storeError(error)),
      );
    if (!lease) {
      const expireAt = (positions: number[]): Promise<void> =>
        committer.run(async (commit) => {
          await commit.mailboxes.load([inboxId]);
          await expire(commit, inboxId, positions);
        });
      const buffer = new RowBuffer(this.#buffers);
      return new SoleReader(state, { window, share, buffer, readBack, clock, expire: expireAt });
    }
    const pool =
      this.#pools.get(inboxId) ?? new Pool(inboxId, committer, () => this.#pools.delete(inboxId));
    this.#pools.set(inboxId, pool);
    return pool.join(serial, state, { window, share, readBack, wake: wakeup.notify });
  }

  #depart(departure: Departure): void {
    this.#departures.set(departure.serial, departure);
    this.#record([departure]).catch(() => {});
  }

  async #record(departures: Departure[]): Promise<void> {
    const { committer, replica } = this.#core;
    await committer.run(async (commit) => {
      await commit.mailboxes.load(departures.map(({ inboxId }) => inboxId));
      for (const { inboxId, serial, cause } of departures) {
        // The serial number of an attachment that was rolled back is given out again.
        const isOurs = commit.mailboxes
          .get(inboxId)
          ?.readers.some((reader) => reader.serial === serial && reader.replica === replica);
        if (isOurs && !this.#bySerial.has(serial))
          cutOffReader(commit, inboxId, serial, cause, this.cursorOf);
      }
    });
    for (const departure of departures)
      if (this.#departures.get(departure.serial) === departure)
        this.#departures.delete(departure.serial);
  }
}

function takeWatermark(stream: Stream, deliveries: readonly Delivery[]): number {
  const { horizon, source } = stream;
  if (!stream.wantsWatermarks || source.cursor === undefined) return 0;
  const lastAcceptedMs = deliveries.at(-1)?.message?.acceptedAtMs ?? 0;
  if (!horizon || source.cursor < horizon.next) return lastAcceptedMs;
  stream.horizon = undefined;
  return Math.max(horizon.timeMs, lastAcceptedMs);
}
