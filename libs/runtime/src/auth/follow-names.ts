import {
  attempts,
  hasCode,
  messageOf,
  pages,
  pause,
  type Name,
  type NameEvent,
  type Naming,
} from '@entente/contracts';
import type { Logger } from '../log.js';
import { NAMING_BACKOFF, RETRY_REFUSED_MS } from './trust-cache.js';

/** A store that is kept in step with the names. Every replica follows, so each step may repeat. */
export interface NameFollower {
  /** That of the last event applied. Read each time the watch is opened. */
  cursor(): Promise<number>;
  /** Stores the last event's cursor with the events' effects. There is at least one. */
  apply(events: readonly NameEvent[]): Promise<unknown>;
  /**
   * For when the events after `fromCursor` are no longer to be had.
   *
   * @param names Every name that lived at `cursor` and still does, and perhaps some later ones.
   */
  startOver(names: Name[], fromCursor: number, cursor: number): Promise<unknown>;
}

/** Follows the naming service's events, through outages, until the signal aborts. */
export async function followNameEvents(
  naming: Pick<Naming, 'watchNames' | 'listNames'>,
  follower: NameFollower,
  log: Logger,
  signal: AbortSignal,
): Promise<void> {
  async function startOver(fromCursor: number): Promise<void> {
    const names: Name[] = [];
    let cursor: number | undefined;
    for await (const page of pages((pageToken) => naming.listNames({ pageToken }, { signal }))) {
      cursor ??= page.cursor;
      names.push(...page.names);
    }
    await follower.startOver(names, fromCursor, cursor!);
  }

  for await (const attempt of attempts(signal, NAMING_BACKOFF)) {
    try {
      const cursor = await follower.cursor();
      try {
        for await (const { events } of naming.watchNames({ cursor }, { signal })) {
          if (events.length > 0) await follower.apply(events);
          attempt.reset();
        }
      } catch (error) {
        if (!hasCode(error, 'OUT_OF_RANGE')) throw error;
        await startOver(cursor);
      }
    } catch (error) {
      // The gatekeeper, which follows the same service, has said that it is away.
      log.debug({ cause: messageOf(error) }, 'could not follow the names');
      if (hasCode(error, 'PERMISSION_DENIED', 'UNAUTHENTICATED'))
        await pause(RETRY_REFUSED_MS, signal);
    }
  }
}

export function endsName({ kind }: NameEvent): boolean {
  return kind === 'NAME_EVENT_KIND_RELEASED' || kind === 'NAME_EVENT_KIND_REVOKED';
}
