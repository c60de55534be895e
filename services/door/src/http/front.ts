import type { ServerResponse } from 'node:http';
import { isSpaceName, onAbort, undefinedOn } from '@entente/contracts';
import type { Door } from '../door.js';

/** The door as the HTTP port sees it, before a request's space is known. */
export interface Front {
  /** That of the space `default`, whose settings and log are those of all. */
  home: Door;
  /** Wakes the space, and keeps it awake until it is left. */
  enter(space: string, signal: AbortSignal): Promise<{ door: Door; leave: () => void }>;
}

/** Calls `listener` once the response has ended or its caller has hung up, which may be now. */
export function whenClosed(response: ServerResponse, listener: () => void): void {
  if (response.closed) listener();
  else response.on('close', listener);
}

/** Aborts when the response has ended, or its caller has hung up. */
export function closingOf(response: ServerResponse): AbortSignal {
  const closing = new AbortController();
  // With a reason, since making the default one costs a stack trace.
  whenClosed(response, () => closing.abort('closed'));
  return closing.signal;
}

/** The door into a space, which stays awake until the signal aborts. Undefined if there is no such space. */
export async function doorInto(
  front: Front,
  space: string,
  closing: AbortSignal,
): Promise<Door | undefined> {
  if (!isSpaceName(space)) return undefined;
  const entered = await front.enter(space, closing).catch(undefinedOn('FAILED_PRECONDITION'));
  if (entered) onAbort(closing, entered.leave);
  return entered?.door;
}
