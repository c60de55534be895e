import { hasCode, onAbort, StatusError, type TransportHandlers } from '@entente/contracts';
import type { Committer } from '../log/committer.js';
import type { Routes } from '../routing/routes.js';

type Receive = TransportHandlers['receiveMessages'];

/** Ends the streams of mail when the store has gone back, and tells readers which epoch they are in. */
export function withinEpoch(committer: Committer<Routes>, receive: Receive): Receive {
  const streams = new Set<AbortController>();
  let epoch: number | undefined;
  committer.onCommit(({ head }) => {
    if (head.epoch !== (epoch ?? head.epoch)) for (const stream of streams) stream.abort();
    epoch = head.epoch;
  });

  return async function* (request, context) {
    const stream = new AbortController();
    const forget = onAbort(context.signal, () => stream.abort());
    streams.add(stream);
    try {
      for await (const response of receive(request, { ...context, signal: stream.signal })) {
        if (response.opened && epoch) response.opened.epoch = epoch;
        yield response;
      }
    } catch (error) {
      // An inbox can be found missing before any commit has found out why.
      if (hasCode(error, 'ABORTED')) await committer.run(() => {});
      if (!stream.signal.aborted) throw error;
    } finally {
      forget();
      streams.delete(stream);
    }
    if (stream.signal.aborted && !context.signal.aborted)
      throw new StatusError('UNAVAILABLE', 'the store has been restored; open the stream again');
  };
}
