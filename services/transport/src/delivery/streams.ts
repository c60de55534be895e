// The way out for mail. Each stream takes from a source, a sole reader's or a pool's, whenever a
// commit changes its inbox, and sends all that is ready in one response.
import {
  nameKey,
  onAbort,
  StatusError,
  storeError,
  Wakeup,
  type CallContext,
  type ReceiveMessagesRequest,
  type ReceiveMessagesResponse,
} from '@entente/contracts';
import { PROCESS_MEMORY, type Clock, type Share } from '@entente/runtime';
import type { Database } from '@entente/store';
import { runFor } from '../agents/names.js';
import { stoppingError, type Committer } from '../log/committer.js';
import type { InboxState } from '../log/inbox-state.js';
import type { InboxWatch } from '../log/inbox-watch.js';
import { NoMemoryYet } from '../log/memory.js';
import { byConversation, bySender } from '../log/ordering.js';
import { endOfReader, type CursorOf } from '../log/readers.js';
import { readRows } from '../log/sql/mail.js';
import { enlistReplica } from '../log/sql/replicas.js';
import { BodiesInUse } from '../log/sql/shared-bodies.js';
import type { Routes } from '../routing/routes.js';
import type { Telemetry } from '../telemetry.js';
import { expire } from './give-up.js';
import type { MailSource, ReadBack, Window } from './mail-source.js';
import { Pool } from './pool.js';
import { attachReader, cutOffReader, type NewReader } from './readers.js';
import { RowBuffer, RowBuffers } from './row-buffer.js';
import { SoleReader } from './sole-reader.js';

export interface DeliveryDeps {
  replica: string;
  committer: Committer<Routes>;
  database: Database;
  watch: InboxWatch;
  telemetry: Telemetry;
  clock: Clock;
  stopping: AbortSignal;
}

interface Attached {
  inboxId: number;
  serial: number;
  state: InboxState;
  isProtected: boolean;
  epoch: number;
}

interface Stream {
  source: MailSource;
  wakeup: Wakeup;
  isInternal: boolean | undefined;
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
  readonly #deps: DeliveryDeps;
  readonly #bySerial = new Map<number, Stream>();
  readonly #pools = new Map<number, Pool>();
  readonly #buffers = new RowBuffers();
  readonly #bodies = new BodiesInUse();
  readonly #departures = new Map<number, Departure>();

  /** Changes when the store has gone back, which ends every stream. */
  #epoch = 0;

  constructor(deps: DeliveryDeps) {
    this.#deps = deps;
    const wakeAll = (): void => this.#bySerial.forEach(({ wakeup }) => wakeup.notify());
    onAbort(deps.stopping, wakeAll);
    deps.committer.onCommit(({ head }) => {
      if (head.epoch !== this.#epoch) wakeAll();
      this.#epoch = head.epoch;
    });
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
    const { stopping, watch } = this.#deps;
    const { signal } = context;
    const attached = await this.#attach(request, reader, context);
    const { inboxId, serial, isProtected, epoch } = attached;
    let state: InboxState | undefined = attached.state;
    const wakeup = new Wakeup();
    const share = PROCESS_MEMORY.outgoing.share(wakeup.notify);
    const source = this.#sourceFor(attached, request, reader, window, wakeup, share);
    const { isInternal } = state;
    this.#bySerial.set(serial, { source, wakeup, isInternal });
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
        opened: {
          inboxId,
          readerId: reader.id,
          nextPosition: state.next,
          isProtected,
          ...(epoch > 0 && { epoch }),
        },
        deliveries: [],
        watermarkMs: 0,
        missedCopies,
      };
      while (!signal.aborted) {
        if (epoch !== this.#epoch) throw restoredError();
        const end = stopping.aborted ? stoppingError() : endOfReader(state, serial);
        if (end === 'closed') return;
        if (end) throw end.code === 'ABORTED' ? await this.#whyAborted(end, context, epoch) : end;
        const deliveries = await source.take();
        if (!isInternal) this.#deps.telemetry.delivered(deliveries);
        const missedBefore = missedCopies;
        missedCopies = state?.missedCopies ?? missedCopies;
        const hasNews = deliveries.length > 0 || missedCopies !== missedBefore;
        if (hasNews) {
          const response = { opened: null, deliveries, watermarkMs: 0, missedCopies };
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

  async #attach(
    request: ReceiveMessagesRequest,
    reader: NewReader,
    context: CallContext,
  ): Promise<Attached> {
    const { committer, database, replica } = this.#deps;
    let tried: { inboxId: number; serial: number } | undefined;
    try {
      return await runFor(committer, context, async (commit, access) => {
        tried = await attachReader(commit, access, request, reader, this.cursorOf);
        const { inboxId, serial } = tried;
        // If we have been taken for dead, nobody would otherwise clear this reader after us.
        if (database.kind === 'postgres') await enlistReplica(commit.transaction, replica);
        const state = commit.mailboxes.edit(inboxId);
        const isProtected = commit.routes.protections.has(nameKey(request.agent));
        return { inboxId, serial, state, isProtected, epoch: commit.head.epoch };
      });
    } catch (error) {
      if (tried) this.#depart({ ...tried, cause: 'replica' });
      throw error;
    }
  }

  /** An inbox can be found missing before its cause is known: a restore, or the end of a name. */
  async #whyAborted(
    aborted: StatusError,
    context: CallContext,
    epoch: number,
  ): Promise<StatusError> {
    const ended = await runFor(this.#deps.committer, context, ({ routes }, { holders }) =>
      context.caller?.name
        ? holders.find(({ id, name }) => routes.names.get(nameKey(name))?.id !== id)
        : undefined,
    ).catch(() => undefined);
    if (epoch !== this.#epoch) return restoredError();
    return ended
      ? new StatusError('UNAUTHENTICATED', `the name ${ended.name} has been released or revoked`)
      : aborted;
  }

  #sourceFor(
    { inboxId, serial, state }: Attached,
    { senderOrder }: ReceiveMessagesRequest,
    { lease }: NewReader,
    window: Window,
    wakeup: Wakeup,
    share: Share,
  ): MailSource {
    const { committer, database, clock } = this.#deps;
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
    const keyOf = senderOrder ? bySender(senderOrder) : byConversation;
    const pool =
      this.#pools.get(inboxId) ??
      new Pool(inboxId, committer, keyOf, () => this.#pools.delete(inboxId));
    this.#pools.set(inboxId, pool);
    return pool.join(serial, state, { window, share, readBack, wake: wakeup.notify });
  }

  #depart(departure: Departure): void {
    this.#departures.set(departure.serial, departure);
    this.#record([departure]).catch(() => {});
  }

  async #record(departures: Departure[]): Promise<void> {
    const { committer, replica } = this.#deps;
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

function restoredError(): StatusError {
  return new StatusError('UNAVAILABLE', 'the store has been restored; open the stream again');
}
