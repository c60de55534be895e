import {
  abortingWith,
  changesAfter,
  hasCode,
  nameKey,
  pages,
  retrying,
  type Description as WireDescription,
  type Directory as Client,
  type ModifyDescriptionRequest,
  type OpenPresenceResponse,
  type SearchDescriptionsResponse,
  type Skill,
  type WatchDescriptionsResponse,
} from '@entente/contracts';
import {
  checkBoolean,
  checkOptions,
  checkSignal,
  checkText,
  numberFrom,
  wholeNumberFrom,
} from '../checks.js';
import type { ConnectOptions } from '../options.js';
import { closedError, type Session } from '../session/session.js';
import {
  fromWire,
  toModification,
  toWire,
  toWireQuery,
  type Description,
  type DescriptionDraft,
  type Query,
} from './description.js';
import { Presence } from './presence.js';

export interface SearchOptions {
  /** At most this many. By default, all. */
  limit?: number | undefined;
  /** Do not ask the parent directory. */
  localOnly?: boolean | undefined;
}

export interface WatchOptions {
  /** Goes on after the change that had this cursor, instead of starting with what matches now. */
  cursor?: number | undefined;
  /** Ends the loop. */
  signal?: AbortSignal | undefined;
}

export interface DirectoryChange {
  /** `removed` also stands for an agent that matches no longer. */
  kind: 'added' | 'changed' | 'removed';
  description: Description;
  /** Undefined for those that matched at the start. */
  cursor: number | undefined;
}

/** @internal */
export type Listing = Pick<ConnectOptions, 'description' | 'register' | 'leaseMs'>;

const DEFAULT_LEASE_MS = 10_000;
const PAGE_SIZE = 1000;
const SEARCH_OPTIONS = { limit: numberFrom(1, Infinity), localOnly: checkBoolean };
const WATCH_OPTIONS = { cursor: wholeNumberFrom(0, Number.MAX_SAFE_INTEGER), signal: checkSignal };

/** @internal */
export function checkListing({ description, register, leaseMs }: Listing): Listing {
  if (description !== undefined && register === false)
    throw new TypeError('a description has no effect with "register: false"');
  leaseMs = Math.ceil(leaseMs ?? DEFAULT_LEASE_MS);
  return { description, register, leaseMs };
}

/** Finds agents, and keeps this one's own entry. */
export class Directory {
  readonly #session: Session;
  readonly #client: Client;
  readonly #listing: Listing;
  readonly #onNews: (news: OpenPresenceResponse) => void;
  /** The advertisements that this run has given as part of a description. */
  readonly #described: Set<string>;
  #presence: Presence | undefined;
  #mayRegisterItself: boolean;
  #isClosed = false;

  /** @internal */
  constructor(
    session: Session,
    client: Client,
    listing: Listing,
    onNews: (news: OpenPresenceResponse) => void,
  ) {
    this.#session = session;
    this.#client = client;
    this.#listing = listing;
    this.#onNews = onNews;
    this.#described = new Set(listing.description?.advertisements);
    this.#mayRegisterItself =
      listing.register ?? (!session.anonymous && !session.identity?.actingFor);
  }

  /** Undefined if there is no such entry. */
  async get(name: string): Promise<Description | undefined> {
    checkText('name', name);
    try {
      const { description } = await this.#session.call((options) =>
        this.#client.getDescription({ name }, options),
      );
      return fromWire(description!);
    } catch (error) {
      if (hasCode(error, 'NOT_FOUND')) return undefined;
      throw error;
    }
  }

  /** The agents that match, by name. */
  async search(query: Query = {}, options: SearchOptions = {}): Promise<Description[]> {
    const { limit = Infinity, localOnly = false } = checkOptions('search', options, SEARCH_OPTIONS);
    const found: Description[] = [];
    for await (const { descriptions } of this.#pages(query, localOnly, limit)) {
      found.push(...descriptions.map(fromWire));
      if (found.length >= limit) return found.slice(0, limit);
    }
    return found;
  }

  /**
   * Gives what matches now as `added`, and then every change, in order, through any outage. Throws
   * OUT_OF_RANGE if it falls further behind than the directory remembers.
   */
  async *watch(query: Query = {}, options: WatchOptions = {}): AsyncGenerator<DirectoryChange> {
    const { cursor } = checkOptions('watch', options, WATCH_OPTIONS);
    const ended = abortingWith(options.signal, this.#session.closed);
    try {
      yield* this.#watch(query, cursor, ended.signal);
    } finally {
      ended.abort();
    }
  }

  async *#watch(
    query: Query,
    cursor: number | undefined,
    signal: AbortSignal,
  ): AsyncGenerator<DirectoryChange> {
    if (cursor === undefined) {
      const found = new Map<string, WireDescription>();
      cursor = await this.#snapshot(query, found, signal);
      for (const [key, one] of found) {
        if (signal.aborted) return;
        found.delete(key);
        yield { kind: 'added', description: fromWire(one), cursor: undefined };
      }
    }
    for await (const { events } of this.#changes(query, cursor, signal))
      for (const event of events) {
        const kind = event.kind.replace(/.*_/, '').toLowerCase() as DirectoryChange['kind'];
        yield { kind, description: fromWire(event.description!), cursor: event.cursor };
      }
  }

  /** Registers this agent now, if that has not begun, and resolves once it is listed. */
  async registered(): Promise<void> {
    if (this.#isClosed) throw closedError();
    if (!this.#presence || this.#presence.failure) this.#register();
    await this.#session.call(() => this.#presence!.listed());
  }

  /** Changes what is given in this agent's entry, and leaves the rest. */
  async describe(changes: DescriptionDraft): Promise<Description> {
    const request = { ...toModification(changes), name: this.#session.name };
    await this.registered();
    const description = await this.#modify(request);
    for (const template of request.addAdvertisements ?? []) this.#described.add(template);
    return description;
  }

  /** @internal */
  async changeAdvertisements(add: string[], remove: string[] | 'earlier runs'): Promise<void> {
    const { name } = this.#session;
    await this.registered();
    const request = Array.isArray(remove)
      ? { name, removeAdvertisements: remove, addAdvertisements: add }
      : {
          name,
          removeAdvertisements: (await this.get(name))?.advertisements ?? [],
          addAdvertisements: [...this.#described, ...add],
        };
    await this.#modify(request);
  }

  /** @internal Having skills lists an agent, unless it is to be kept out or there is no directory. */
  async setSkills(skills: Skill[]): Promise<void> {
    const { name, closed } = this.#session;
    const request = { name, skills: { skills } };
    if (skills.length === 0)
      return retrying(closed, async () => {
        if (!this.#presence) return;
        await this.#presence.listed();
        await this.#client.modifyDescription(request, { signal: closed });
      });
    if (this.#listing.register === false && !this.#presence) return;
    try {
      await this.registered();
      await this.#modify(request);
    } catch (error) {
      if (!hasCode(error, 'UNIMPLEMENTED')) throw error;
      // For when the platform gets a directory.
      this.#presence!.description = { ...(this.#presence!.description ?? toWire({})), skills };
    }
  }

  async #modify(request: Partial<ModifyDescriptionRequest>): Promise<Description> {
    const { description } = await this.#session.call((options) =>
      this.#client.modifyDescription(request, options),
    );
    this.#presence!.description = description;
    return fromWire(description!);
  }

  /** Removes this agent's entry. It goes on taking mail. */
  async deregister(): Promise<void> {
    this.#mayRegisterItself = false;
    await this.#presence?.abandon();
    try {
      await this.#session.call((options) =>
        this.#client.deregisterDescription({ name: this.#session.name }, options),
      );
    } catch (error) {
      if (!hasCode(error, 'NOT_FOUND')) throw error;
    }
    this.#onNews({ status: 'AGENT_STATUS_UNSPECIFIED', commands: [], deregistered: true });
  }

  /** @internal Begins to register in the background, if this is the moment for it. */
  reach(stage: 'connected' | 'started'): void {
    const { description, register } = this.#listing;
    const isDue =
      stage === 'connected' ? Boolean(description ?? register) : this.#mayRegisterItself;
    if (isDue && !this.#presence && !this.#isClosed) this.#register();
  }

  /** @internal */
  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#presence?.close();
  }

  #register(): void {
    const { description, leaseMs } = this.#listing;
    const wire = description ? toWire(description) : null;
    this.#presence = new Presence(this.#session, this.#client, leaseMs!, wire, this.#onNews);
  }

  /** Fills in what matched at one moment, and gives its cursor. A search alone spans many moments. */
  async #snapshot(
    query: Query,
    found: Map<string, WireDescription>,
    signal: AbortSignal,
  ): Promise<number> {
    let first: number | undefined;
    for await (const { descriptions, cursor } of this.#pages(query, true)) {
      first ??= cursor;
      for (const one of descriptions) found.set(nameKey(one.name), one);
    }
    let end = first!;
    for await (const { cursor } of this.#pages({ name: this.#session.name }, true)) end = cursor;
    if (end === first) return end;
    for await (const { events, cursor } of this.#changes(query, first!, signal)) {
      for (const { kind, description } of events)
        if (kind === 'DESCRIPTION_EVENT_KIND_REMOVED') found.delete(nameKey(description!.name));
        else found.set(nameKey(description!.name), description!);
      if (cursor >= end) return cursor;
    }
    return end;
  }

  #changes(
    query: Query,
    cursor: number,
    signal: AbortSignal,
  ): AsyncIterable<WatchDescriptionsResponse> {
    return changesAfter(cursor, signal, (cursor) =>
      this.#client.watchDescriptions({ query: toWireQuery(query), cursor }, { signal }),
    );
  }

  #pages(
    query: Query,
    localOnly: boolean,
    limit = Infinity,
  ): AsyncIterable<SearchDescriptionsResponse> {
    const pageSize = Math.ceil(Math.min(limit, PAGE_SIZE));
    const request = { query: toWireQuery(query), localOnly, pageSize };
    return pages((pageToken) =>
      this.#session.call((options) =>
        this.#client.searchDescriptions({ ...request, pageToken }, options),
      ),
    );
  }
}
