import type { Clients } from '@entente/client';
import { toStatusError, type Caller } from '@entente/contracts';
import type { Clock } from '@entente/runtime';
import { z } from 'zod';
import type { ConsoleSettings } from '../settings.js';
import type { Taps } from '../traffic/taps.js';
import type { Calls, Failure, Health, Reach, Streams } from '../views.js';

/** Whoever is looking at the page. */
export interface Viewer {
  /** They act with the viewer's own rights, so that the services decide what it may do. */
  clients: Clients;
  /** The one that it is looking at. Absent for the space `default`. */
  space: string | undefined;
  /** In secure mode. `name` is empty if it has none of its own. */
  caller?: Pick<Caller, 'id' | 'principal' | 'name' | 'roles' | 'space'>;
  /** In secure mode: tells one login to the console from the next, and is no secret. */
  session?: string;
}

/** What a handler has for one call. */
export interface Visit extends Viewer {
  clock: Clock;
  settings: ConsoleSettings;
  checkHealth: (signal: AbortSignal) => Promise<Health[]>;
  reach: () => Reach | undefined;
  taps: Taps;
  signal: AbortSignal;
  /** For work that goes on when the page has gone. */
  stopping: AbortSignal;
  /** The viewer as it is now, in the page's space or another. Rejects if its session has ended. */
  refresh(space?: string): Promise<Viewer>;
}

export interface Handler<Request, Result> {
  request: z.ZodType<Request>;
  answer(request: Request, visit: Visit): Result;
}

export type CallHandlers = {
  [Name in keyof Calls]: Handler<Parameters<Calls[Name]>[0], Promise<ReturnType<Calls[Name]>>>;
};

export type StreamHandlers = {
  [Name in keyof Streams]: Handler<
    Parameters<Streams[Name]>[0],
    AsyncIterable<ReturnType<Streams[Name]>>
  >;
};

export const NOTHING = z.object({});
export const TEXT = z.string().max(16 * 1024);
export const COUNT = z.int().nonnegative();

/** In open mode there is no caller, and everyone is one. */
export function isAdministrator(caller: Viewer['caller']): boolean {
  return !caller || caller.roles.includes('admin');
}

export function toFailure(error: unknown): Failure {
  const { code, message } = toStatusError(error);
  return { code, message };
}

/** The first pages of a list that may be too long to read whole every few seconds. */
export async function firstPages<Page extends { nextPageToken: string }>(
  count: number,
  list: (pageToken: string) => Promise<Page>,
): Promise<{ pages: Page[]; isPartial: boolean }> {
  const pages = [await list('')];
  while (pages.at(-1)!.nextPageToken && pages.length < count)
    pages.push(await list(pages.at(-1)!.nextPageToken));
  return { pages, isPartial: pages.at(-1)!.nextPageToken !== '' };
}
