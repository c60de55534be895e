// The calls to one linked agent, by the official client. It reads the card, chooses a binding and a
// version, sends the secret, and waits while the agent is down.
import { AgentCard } from '@a2a-js/sdk';
import {
  ClientFactory,
  DefaultAgentCardResolver,
  JsonRpcTransportFactory,
  RestTransportFactory,
  type Client,
} from '@a2a-js/sdk/client';
import { Changes, pause, retryDelayMs } from '@entente/contracts';
import { checkUrl, guardedFetch } from '../guarded-fetch.js';
import type { LinkRecord } from '../sql/links.js';
import { checkedResponse } from './answers.js';
import type { LinkDeps } from './deps.js';
import { failureOfStatus, LinkFailure, toFailure } from './failures.js';
import { trustInOwnDoor } from './own-door.js';

const CARD_PATH = '.well-known/agent-card.json';
const CARD_LIMITS = { timeoutMs: 15_000, maxBytes: 1024 * 1024 };
/** An agent that makes no task answers only when its work is done. */
const CALL_TIMEOUT_MS = 600_000;
/** Base64 and JSON's escapes make an answer larger than the message that it becomes. */
const WIRE_GROWTH = 2;
const BACKOFF = { initialDelayMs: 250, maxDelayMs: 15_000 };
/** However many messages wait, an agent that is down is asked for its card no more often. */
const CARD_PAUSE_MS = 250;
const MAX_TOLD_LENGTH = 500;
const BINDINGS = ['JSONRPC', 'HTTP+JSON'];
const legacyCompat = { enabled: true };

export interface Connection {
  client: Client;
  card: AgentCard;
}

export class Remote {
  readonly #fetchCard: typeof fetch;
  readonly #fetch: typeof fetch;
  readonly #recovery = new Changes();
  #recoveries = 0;
  #connection: Promise<Connection> | undefined;
  #isStale = false;
  #readAtMs = -Infinity;

  /** @param onProblem Hears why the link cannot be used, and the empty text once it can. */
  constructor(
    private readonly deps: LinkDeps,
    /** Its secret may be replaced at any time. */
    public link: LinkRecord,
    private readonly onProblem: (problem: string) => void = () => {},
  ) {
    const { allowed, settings } = deps;
    const trustFor = trustInOwnDoor(deps);
    const maxBytes = WIRE_GROWTH * settings.maxMessageSize;
    this.#fetchCard = this.#wrap(guardedFetch(allowed, CARD_LIMITS, trustFor));
    const fetchAnswer = this.#wrap(
      guardedFetch(allowed, { timeoutMs: CALL_TIMEOUT_MS, maxBytes }, trustFor),
    );
    this.#fetch = async (input, init) => {
      const requestBytes = typeof init?.body === 'string' ? init.body.length : 0;
      const terms = { requestBytes, maxBytes, signal: init?.signal };
      return checkedResponse(await fetchAnswer(input, init), terms);
    };
  }

  /** Reads it afresh, once. */
  async readCard(): Promise<AgentCard> {
    try {
      const connection = await this.#connect();
      this.#connection = Promise.resolve(connection);
      this.#readAtMs = performance.now();
      this.onProblem('');
      return connection.card;
    } catch (error) {
      throw this.#failed(error);
    }
  }

  /**
   * Tries until the agent answers or the signal aborts. Fails with a `LinkFailure`.
   *
   * @param patience How many doubtful failures end it.
   * @param checkWanted Throws if there is to be no further try.
   */
  async call<T>(
    signal: AbortSignal,
    patience: number,
    work: (connection: Connection, isRepeat: boolean) => Promise<T>,
    checkWanted?: () => void,
  ): Promise<T> {
    for (let [failures, doubts] = [0, 0]; ; failures++) {
      signal.throwIfAborted();
      checkWanted?.();
      try {
        const connection = await this.#connected();
        signal.throwIfAborted();
        const result = await work(connection, failures > 0);
        if (failures > 0) this.#recoveries++;
        this.#recovery.notify();
        this.onProblem('');
        return result;
      } catch (error) {
        signal.throwIfAborted();
        const failure = this.#failed(error);
        const mayPass = failure.kind === 'doubtful' ? ++doubts < patience : failure.kind === 'down';
        if (!mayPass) throw failure;
        const delayMs = Math.max(retryDelayMs(failures, BACKOFF), failure.retryAfterMs);
        const seen = this.#recoveries;
        // The first message to get through an outage wakes the others.
        if (failure.kind !== 'down' || failure.retryAfterMs) await pause(delayMs, signal);
        else await this.#recovery.until(() => this.#recoveries > seen, delayMs, signal);
      }
    }
  }

  /** Makes the agent's own words fit to be shown. It may have quoted the secret. */
  told(text: string): string {
    const { secret } = this.link;
    return (secret ? text.replaceAll(secret, '[secret]') : text)
      .slice(0, MAX_TOLD_LENGTH)
      .replace(/\p{Cc}+/gu, ' ')
      .toWellFormed();
  }

  #failed(error: unknown): LinkFailure {
    const { kind, message, isOfLink, retryAfterMs } = toFailure(error);
    const failure = new LinkFailure(kind, this.told(message), isOfLink, retryAfterMs);
    if (isOfLink) this.onProblem(failure.message);
    // It may have moved, and its card says where.
    this.#isStale ||= isOfLink;
    return failure;
  }

  #connected(): Promise<Connection> {
    const lifeMs = this.#isStale ? CARD_PAUSE_MS : this.deps.settings.linkRefresh;
    if (this.#connection && performance.now() - this.#readAtMs < lifeMs) return this.#connection;
    const last = this.#connection;
    this.#readAtMs = Infinity;
    this.#isStale = false;
    return (this.#connection = this.#connect()
      .catch(async (error: unknown) => {
        // An agent may be at work while its card is not to be had.
        const known = toFailure(error).kind === 'down' && (await last?.catch(() => undefined));
        if (known) return known;
        throw error;
      })
      .finally(() => (this.#readAtMs = performance.now())));
  }

  async #connect(): Promise<Connection> {
    const card = await this.#loadCard();
    const usable = card.supportedInterfaces.filter(
      ({ protocolBinding, url }) =>
        BINDINGS.includes(protocolBinding.toUpperCase()) && URL.canParse(url),
    );
    if (usable.length === 0) throw unusable('its card offers neither JSON-RPC nor HTTP+JSON');
    const { origin } = new URL(this.link.url);
    const near = usable.filter(({ url }) => !this.link.secret || new URL(url).origin === origin);
    if (near.length === 0)
      throw unusable(
        `its card leads to ${new URL(usable[0]!.url).origin}, but the secret goes only to ${origin}`,
      );
    const chosen = near.find(({ protocolVersion }) => protocolVersion.startsWith('1.')) ?? near[0]!;
    await checkUrl(this.deps.allowed, chosen.url);
    const options = { fetchImpl: this.#fetch, legacyCompat };
    const transports = [new JsonRpcTransportFactory(options), new RestTransportFactory(options)];
    const cardResolver = { resolve: () => Promise.resolve(card) };
    const client = await new ClientFactory({ transports, cardResolver }).createFromAgentCard({
      ...card,
      supportedInterfaces: [chosen],
    });
    return { client, card };
  }

  async #loadCard(): Promise<AgentCard> {
    const { url } = this.link;
    const response = await this.#fetchCard(url.endsWith('/') ? url + CARD_PATH : url, {
      headers: { accept: 'application/json', 'a2a-version': '1.0' },
      signal: this.deps.stopping,
    }).catch((error: unknown) => {
      const { kind, message } = toFailure(error);
      // No message is to blame, so each of them waits.
      throw kind === 'doubtful' ? new LinkFailure('down', `it gives no card: ${message}`) : error;
    });
    const text = await response.text();
    if (!response.ok)
      throw new LinkFailure(
        'down',
        `it gives no card: it answers with HTTP status ${response.status}`,
      );
    try {
      const card = new DefaultAgentCardResolver({ legacyCompat }).normalizeAgentCard(
        JSON.parse(text),
      );
      // The resolver leaves a card as it came, with any field missing or of any type.
      return AgentCard.fromJSON(card);
    } catch {
      throw new LinkFailure('down', 'its card is not that of an A2A agent');
    }
  }

  #wrap(guarded: typeof fetch): typeof fetch {
    return async (input, init) => {
      const { url, secret, secretHeader } = this.link;
      const headers = new Headers(init?.headers);
      if (
        secret &&
        new URL(input instanceof Request ? input.url : input).origin === new URL(url).origin
      )
        headers.set(secretHeader || 'authorization', secretHeader ? secret : `Bearer ${secret}`);
      const response = await guarded(input, { ...init, headers });
      const failure = failureOfStatus(response);
      if (!failure) return response;
      await response.body?.cancel().catch(() => {});
      throw failure;
    };
  }
}

function unusable(why: string): LinkFailure {
  return new LinkFailure('error', why, true);
}
