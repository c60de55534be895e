import { checkHost, checkOrigin, type SiteAddresses, realClock } from '@entente/runtime';
import { fileURLToPath } from 'node:url';
import {
  finishesWithin,
  hasCode,
  invalid,
  messageOf,
  onAbort,
  StatusError,
} from '@entente/contracts';
import { checkSpaceName, DEFAULT_SPACE, toStatusError } from '@entente/contracts';
import express, { Router, type NextFunction, type Request, type Response } from 'express';
import { AGENT_CALLS } from '../calls/agents.js';
import type { CallHandlers, Handler, StreamHandlers, Viewer, Visit } from '../calls/call.js';
import { COMMITMENT_CALLS } from '../calls/commitments.js';
import { OFFER_CALLS } from '../calls/offers.js';
import { OVERVIEW_CALLS } from '../calls/overview.js';
import { replayDeadLetters } from '../calls/replay.js';
import { sendMessage } from '../calls/send-message.js';
import { SPACE_CALLS } from '../calls/spaces.js';
import { TASK_CALLS } from '../calls/tasks.js';
import { UNDELIVERED_CALLS } from '../calls/undelivered.js';
import { watchTraffic } from '../calls/watch-traffic.js';
import { Logins, type LoginOptions } from '../login/logins.js';
import { Taps, type TapsOptions } from '../traffic/taps.js';
import { checkIsJson, SECURITY_HEADERS } from './guards.js';
import { readJson, writeFailure, writeJson } from './json.js';
import { OpenStreams } from './streams.js';

const CALL_TIMEOUT_MS = 10_000;
const CLOSE_TIMEOUT_MS = 2000;

const CALLS: Record<string, Handler<unknown, Promise<unknown>>> = {
  ...OVERVIEW_CALLS,
  ...AGENT_CALLS,
  ...COMMITMENT_CALLS,
  ...UNDELIVERED_CALLS,
  ...TASK_CALLS,
  ...OFFER_CALLS,
  ...SPACE_CALLS,
} satisfies CallHandlers;

const STREAMS: Record<string, Handler<unknown, AsyncIterable<unknown>>> = {
  watchTraffic,
  sendMessage,
  replayDeadLetters,
} satisfies StreamHandlers;

export interface SiteOptions
  extends LoginOptions, TapsOptions, Pick<Visit, 'checkHealth' | 'reach'> {
  isSecure: boolean;
  /** Where the page's bundle is. */
  pageFolder: URL;
  stopping: AbortSignal;
}

/** Serves the page, and answers its calls. */
export class Site {
  readonly router: Router;
  readonly #options: SiteOptions;
  readonly #taps: Taps;
  readonly #logins: Logins | undefined;
  readonly #streams: OpenStreams;

  constructor(options: SiteOptions) {
    const { clock, isSecure, log, pageFolder, settings } = options;
    this.#options = options;
    this.#taps = new Taps(options);
    this.#streams = new OpenStreams(clock);
    this.#logins = isSecure ? new Logins({ ...options, clock: realClock(clock) }) : undefined;
    this.router = Router()
      .use((request, response, next) => {
        response.set(SECURITY_HEADERS);
        // In secure mode, a stranger's name has neither our certificate nor the session's cookie.
        if (!isSecure) checkHost(request.headers, addressesOf(settings));
        next();
      })
      .use('/api', this.#api())
      .use(express.static(fileURLToPath(pageFolder), { etag: false, lastModified: false }))
      // Express knows a handler of errors by its four parameters.
      .use((error: unknown, { path }: Request, response: Response, _next: NextFunction) => {
        if (hasCode(toStatusError(error), 'INTERNAL') && !response.destroyed)
          log.warn({ path, cause: messageOf(error) }, 'could not answer the console');
        writeFailure(response, error);
      });
  }

  async close(): Promise<void> {
    const ended = this.#streams.ended().then(() => this.#taps.closed());
    await finishesWithin(CLOSE_TIMEOUT_MS, ended);
    await this.#logins?.close();
  }

  #api(): Router {
    const { isSecure, settings, stopping } = this.#options;
    const api = Router({ strict: true, caseSensitive: true }).use((request, _, next) => {
      if (request.method !== 'POST') throw invalid('a call is a POST');
      checkOrigin(request.headers, addressesOf(settings), isSecure);
      checkIsJson(request.headers);
      if (stopping.aborted) throw stoppingError();
      next();
    });
    if (this.#logins) api.use(this.#logins.routes());
    for (const [name, call] of Object.entries(CALLS))
      api.post(`/${name}`, (request, response) =>
        this.#visit(request, response, call, CALL_TIMEOUT_MS, async (answer) => {
          writeJson(response, await answer);
        }),
      );
    for (const [name, stream] of Object.entries(STREAMS))
      api.post(`/${name}`, (request, response) =>
        this.#visit(request, response, stream, undefined, (results, visit) =>
          this.#streams.write(response, results, visit),
        ),
      );
    return api.use(() => {
      const hint = isSecure ? '' : '; this platform is in open mode, and has no logins';
      throw new StatusError('NOT_FOUND', `the console has no such call${hint}`);
    });
  }

  /** Runs a handler as the viewer, until the page goes, the console stops or the time is up. */
  async #visit<Result>(
    request: Request,
    response: Response,
    handler: Handler<unknown, Result>,
    timeoutMs: number | undefined,
    write: (result: Result, visit: Visit) => Promise<void>,
  ): Promise<void> {
    const { checkHealth, clientsFor, clock, reach, settings, stopping } = this.#options;
    const refresh = async (named = namedSpace(request)): Promise<Viewer> => {
      const viewer = (await this.#logins?.viewerOf(request, named)) ?? {
        clients: clientsFor(undefined, named),
        space: named,
      };
      return viewer.space === DEFAULT_SPACE ? { ...viewer, space: undefined } : viewer;
    };
    const ended = new AbortController();
    const { signal } = ended;
    response.once('close', () => ended.abort(new StatusError('CANCELLED', 'the page has gone')));
    const cleanUps = [onAbort(stopping, () => ended.abort(stoppingError()))];
    try {
      const viewer = await refresh();
      const site = { checkHealth, clock, reach, settings, stopping, taps: this.#taps };
      const visit = { ...viewer, ...site, signal, refresh };
      const body = await readJson(request, handler.request);
      const late = new StatusError('DEADLINE_EXCEEDED', 'the service did not answer in time');
      if (timeoutMs) cleanUps.push(clock.after(timeoutMs, () => ended.abort(late)));
      await write(handler.answer(body, visit), visit);
    } catch (error) {
      throw signal.aborted ? signal.reason : error;
    } finally {
      for (const cleanUp of cleanUps) cleanUp();
    }
  }
}

/** The page passes on the `?space=` of its own address. */
function namedSpace({ query: { space } }: Request): string | undefined {
  if (!space) return undefined;
  if (typeof space !== 'string') throw invalid('the address names more than one space');
  return checkSpaceName(space);
}

function stoppingError(): StatusError {
  return new StatusError('UNAVAILABLE', 'the console is stopping');
}

function addressesOf({ consoleOrigins }: { consoleOrigins: string[] }): SiteAddresses {
  return { name: 'the console', origins: consoleOrigins, setting: '--console-origins' };
}
