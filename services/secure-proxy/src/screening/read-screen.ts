import { envelopeBytes, finishesWithin, onAbort, SCREEN_INBOX, Wakeup } from '@entente/contracts';
import type { Mail, ProtectedName } from '@entente/contracts';
import type { ProxyDeps, Queued } from '../deps.js';
import { Screener } from './screener.js';

/** Enough that the next batch has come by the time that one is committed. */
const WINDOW = 4000;
const CLOSE_TIMEOUT_MS = 1000;
/** While this much waits to be judged, a reader goes on only when it has nothing left to do. */
const MAX_QUEUED_BYTES = 64 * 1024 * 1024;

/** Reads and judges an agent's screen. It ends by throwing the cause, unless we stop. */
export async function readScreen(
  deps: ProxyDeps,
  enforced: ProtectedName,
  readerId: string,
  /** What waits to be judged, over all the readers of this replica. */
  backlog: { bytes: number },
): Promise<void> {
  const { transport, stopping } = deps;
  const hangUp = new AbortController();
  const over = new AbortController();
  const wakeup = new Wakeup();
  const queue: Queued[] = [];
  /** Of the messages in the queue. */
  const sizes: number[] = [];
  const progress = new Wakeup();
  let inboxId = 0;
  let screener: Screener | undefined;

  async function read(): Promise<void> {
    const request = {
      agent: enforced.name,
      inbox: SCREEN_INBOX,
      mode: 'READ_MODE_IF_FREE',
      readerId,
      maxMessages: WINDOW,
    } as const;
    for await (const { opened, deliveries } of transport.receiveMessages(request, {
      signal: hangUp.signal,
    })) {
      if (opened) inboxId = opened.inboxId;
      if (hangUp.signal.aborted) return;
      for (const { position, message } of deliveries) {
        queue.push({ position, message: message as Mail });
        sizes.push(envelopeBytes(message!.envelope!));
        backlog.bytes += sizes.at(-1)!;
      }
      if (queue.length > 0) wakeup.notify();
      while (queue.length > 0 && backlog.bytes > MAX_QUEUED_BYTES) await progress.wait();
    }
  }

  function releaseJudged(): void {
    for (const bytes of sizes.splice(0, sizes.length - queue.length)) backlog.bytes -= bytes;
    progress.notify();
  }

  const forget = onAbort(stopping, () => over.abort());
  onAbort(over.signal, wakeup.notify);
  const reading = read().finally(() => over.abort());
  reading.catch(() => {});
  try {
    while (!over.signal.aborted) {
      if (queue.length === 0) await wakeup.wait();
      else
        await (screener ??= await Screener.open(deps, enforced, inboxId)).screen(
          queue,
          over.signal,
        );
      releaseJudged();
    }
    if (!stopping.aborted) await reading;
  } finally {
    forget();
    screener?.close();
    // A reader that just vanishes counts as a crash against the message that it held.
    if (inboxId)
      await finishesWithin(
        CLOSE_TIMEOUT_MS,
        transport.closeReader({ inboxId, readerId }, { signal: hangUp.signal }),
      );
    hangUp.abort();
    queue.length = 0;
    releaseJudged();
  }
}
