import { onAbort, Wakeup, type StatusError, type TransportHandlers } from '@entente/contracts';
import { type Committer } from '../log/committer.js';
import type { Routes } from '../routing/routes.js';

const NAMES_AT_ONCE = 2000;
/** A watcher that falls this far behind starts afresh. */
const MAX_UNTOLD = 200_000;

interface Watcher {
  names: Set<string>;
  hasMissedSome: boolean;
  wakeup: Wakeup;
}

/** A name may come just ahead of its commit, but a call about it is answered only after that. */
export function watchAgentsHandler(
  committer: Committer<Routes>,
  stopping: AbortSignal,
): TransportHandlers['watchAgents'] {
  const watchers = new Set<Watcher>();
  committer.onCommit(({ routes }) => {
    const names = routes.takeChangedAgents();
    if (names.length === 0) return;
    for (const watcher of watchers) {
      watcher.hasMissedSome ||= watcher.names.size > MAX_UNTOLD;
      if (!watcher.hasMissedSome) for (const name of names) watcher.names.add(name);
      watcher.wakeup.notify();
    }
  });

  return async function* (_, { signal }) {
    const watcher: Watcher = { names: new Set(), hasMissedSome: true, wakeup: new Wakeup() };
    const cleanUps = [
      onAbort(signal, watcher.wakeup.notify),
      onAbort(stopping, watcher.wakeup.notify),
    ];
    watchers.add(watcher);
    try {
      while (!signal.aborted) {
        if (stopping.aborted) throw stopping.reason as StatusError;
        const isFresh = watcher.hasMissedSome;
        if (isFresh)
          await committer.run(({ routes }) => {
            const agents = [...routes.agents.values()];
            watcher.names = new Set(
              agents.flatMap(({ name, spec, isPaused }) => (spec.dialect || isPaused ? name : [])),
            );
            for (const { name } of [...routes.protections.values(), ...routes.pauses.values()])
              watcher.names.add(name);
            watcher.hasMissedSome = false;
          });
        const names: string[] = [];
        for (const name of watcher.names) {
          watcher.names.delete(name);
          if (names.push(name) === NAMES_AT_ONCE) break;
        }
        if (isFresh || names.length > 0) yield { names, isFresh };
        else await watcher.wakeup.wait();
      }
    } finally {
      watchers.delete(watcher);
      for (const cleanUp of cleanUps) cleanUp();
    }
  };
}
