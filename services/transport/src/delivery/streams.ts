// The way out for mail. Each stream takes from a source, a sole reader's or a pool's, whenever a
// commit changes its inbox, and sends all that is ready in one response.
import {
  hasCode,
  nameKey,
  onAbort,
  StatusError,
  storeError,
  Wakeup,
  type CallContext,
  type ReceiveMessagesRequest,
  type ReceiveMessagesResponse,
} from '@entente/contracts';
import { PROCESS_MEMORY, skippedMs, type Clock, type Share } from '@entente/runtime';
import type { Database } from '@entente/store';
import { runFor } from '../agents/names.js';
import type { Committer } from '../log/committer.js';
import type { InboxState } from '../log/inbox-state.js';
import type { InboxListener, InboxWatch } from '../log/inbox-watch.js';
import { NoMemoryYet } from '../log/memory.js';
import { byConversation, bySender } from '../log/ordering.js';
import { endOfReader, hasDrainingRival, type CursorOf } from '../log/readers.js';
import { readRows } from '../log/sql/mail.js';
import { BodiesInUse } from '../log/sql/shared-bodies.js';
import type { Routes } from '../routing/routes.js';
import type { Telemetry } from '../telemetry.js';
import { expire } from './give-up.js';
import type { MailSource, ReadBack, Window } from './mail-source.js';
import { Pacer } from './pacer.js';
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
  /** Aborts, with the error for its callers, when the log is closed or fails. */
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

/** The ReceiveMessages streams of one log. */
export class Streams {
  readonly #deps: DeliveryDeps;
  readonly #bySerial = new Map<number, Stream>();
  readonly #pools = new Map<number, Pool>();
  readonly #buffers = new RowBuffers();
  readonly #pacer = new Pacer();
  readonly #bodies = new BodiesInUse();
  /** By serial number, how far the streams had got whose end has yet to be recorded. */
  readonly #lastCursors = new Map<number, number | undefined>();

  constructor(deps: DeliveryDeps) {
    this.#deps = deps;
    onAbort(deps.stopping, () => this.#bySerial.forEach(({ wakeup }) => wakeup.notify()));
    // So new mail, or the room that an acknowledgement makes, is leased in its own commit.
    deps.committer.beforeSave(async (commit) => {
      for (const id of this.#pools.size > 0 ? commit.mailboxes.changes.keys() : [])
        if (this.#pools.has(id)) await this.#pools.get(id)!.lease(commit);
    });
  }

  get size(): number {
    return [...this.#bySerial.values()].filter(({ isInternal }) => !isInternal).length;
  }

  readonly cursorOf: CursorOf = ({ serial }) =>
    this.#bySerial.get(serial)?.source.cursor ?? this.#lastCursors.get(serial);

  async *serve(
    request: ReceiveMessagesRequest,
    reader: NewReader,
    window: Window,
    context: CallContext,
  ): AsyncGenerator<ReceiveMessagesResponse> {
    const { stopping, watch, clock } = this.#deps;
    const { signal } = context;
    const attached = await this.#attach(request, reader, context);
    const { inboxId, serial, isProtected, epoch } = attached;
    let state: InboxState | undefined = attached.state;
    const wakeup = new Wakeup();
    const share = PROCESS_MEMORY.outgoing.share(wakeup.notify);
    const source = this.#sourceFor(attached, request, reader, window, share);
    const { isInternal } = state;
    this.#bySerial.set(serial, { source, wakeup, isInternal });
    const stopWatching = watch.watch(inboxId, (latest, rows) => {
      state = latest;
      if (latest) source.onState(latest, rows);
      wakeup.notify();
    });
    const forgetSignal = onAbort(signal, wakeup.notify);
    let hasFailed = false;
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
        const end = stopping.aborted
          ? (stopping.reason as StatusError)
          : endOfReader(state, serial);
        if (end === 'closed') return;
        if (end) throw end.code === 'ABORTED' ? await this.#whyAborted(end, context) : end;
        const deliveries = await source.take();
        if (!isInternal) this.#deps.telemetry.delivered(deliveries);
        const missedBefore = missedCopies;
        missedCopies = state?.missedCopies ?? missedCopies;
        const hasNews = deliveries.length > 0 || missedCopies !== missedBefore;
        if (hasNews) {
          await this.#pacer.admit(deliveries.length);
          const skipped = skippedMs(clock) || undefined;
          yield { opened: null, deliveries, watermarkMs: 0, missedCopies, skippedMs: skipped };
          // This loop, and each that the response passed through, keeps it alive while the stream is idle.
          deliveries.length = 0;
        }
        if (!share.isWaiting) share.release();
        if (!hasNews) await wakeup.wait();
      }
    } catch (error) {
      hasFailed = true;
      throw error;
    } finally {
      forgetSignal();
      stopWatching();
      source.close();
      share.release();
      this.#bySerial.delete(serial);
      // With a status, it is the platform that has cut the call off.
      const isOurDoing = hasFailed || stopping.aborted || hasCode(signal.reason, 'UNAVAILABLE');
      if (!endOfReader(state, serial))
        this.#depart(inboxId, serial, isOurDoing ? 'replica' : 'vanished', source.cursor);
    }
  }

  /** It waits for a reader that is draining, whose messages it would otherwise be given again. */
  async #attach(
    request: ReceiveMessagesRequest,
    reader: NewReader,
    context: CallContext,
  ): Promise<Attached> {
    const { committer, watch, stopping } = this.#deps;
    const wakeup = new Wakeup();
    const cleanUps = [onAbort(context.signal, wakeup.notify), onAbort(stopping, wakeup.notify)];
    const onState: InboxListener = (state) => {
      if (!state || !hasDrainingRival(state, reader)) wakeup.notify();
    };
    try {
      for (;;) {
        const attached = await runFor(committer, context, async (commit, access) => {
          const { inboxId, serial } = await attachReader(
            commit,
            access,
            request,
            reader,
            this.cursorOf,
          );
          if (serial === undefined) return void cleanUps.push(watch.watch(inboxId, onState));
          const state = commit.mailboxes.edit(inboxId);
          const isProtected = commit.routes.protections.has(nameKey(request.agent));
          return { inboxId, serial, state, isProtected, epoch: commit.head.epoch };
        });
        if (attached) return attached;
        await wakeup.wait();
        if (stopping.aborted) throw stopping.reason as StatusError;
        if (context.signal.aborted) throw new StatusError('CANCELLED', 'the reader has left');
      }
    } finally {
      for (const cleanUp of cleanUps) cleanUp();
    }
  }

  /** The end of a name can reach its inbox ahead of the guard, and is the cause to give. */
  async #whyAborted(aborted: StatusError, context: CallContext): Promise<StatusError> {
    const ended = await runFor(this.#deps.committer, context, ({ routes }, { holders }) =>
      context.caller?.name
        ? holders.find(({ id, name }) => routes.names.get(nameKey(name))?.id !== id)
        : undefined,
    ).catch(() => undefined);
    return ended
      ? new StatusError('UNAUTHENTICATED', `the name ${ended.name} has been released or revoked`)
      : aborted;
  }

  #sourceFor(
    { inboxId, serial, state }: Attached,
    { senderOrder }: ReceiveMessagesRequest,
    { lease }: NewReader,
    window: Window,
    share: Share,
  ): MailSource {
    const { committer, database, clock } = this.#deps;
    const readBack: ReadBack = (position, maxBytes) =>
      readRows(database, inboxId, position, maxBytes, this.#bodies, share).then(
        (rows) => (committer.rows.add(inboxId, rows), rows),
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
    return pool.join(serial, state, { window, share, readBack });
  }

  #depart(inboxId: number, serial: number, cause: 'vanished' | 'replica', cursor?: number): void {
    this.#lastCursors.set(serial, cursor);
    this.#deps.committer
      .runPastLimit(async (commit) => {
        await commit.mailboxes.load([inboxId]);
        cutOffReader(commit, inboxId, serial, cause, this.cursorOf);
        this.#lastCursors.delete(serial);
      })
      // The log's next owner cuts off all readers.
      .catch(() => {});
  }
}
