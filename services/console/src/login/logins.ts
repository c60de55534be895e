import type { IncomingMessage, ServerResponse } from 'node:http';
import { hasCode, StatusError } from '@entente/contracts';
import { importKey, readCredential } from '@entente/identity';
import { auditLog } from '@entente/runtime';
import type { Database } from '@entente/store';
import { z } from 'zod';
import { TEXT, type Viewer } from '../calls/call.js';
import type { Core } from '../core.js';
import { readJson } from '../http/json.js';
import { readCookie, writeCookie } from './cookie.js';
import { clientsOf, dispose, logInWithToken, renew } from './credentials.js';
import * as sessions from './sessions.js';
import type { Kind, Session } from './sessions.js';
import { TokenAttempts } from './token-attempts.js';

const TICKET_LIFETIME_MS = 5 * 60_000;
const MAX_SESSIONS_PER_PRINCIPAL = 100;
/** Anyone may make these calls, on every connection at once. */
const MAX_REQUEST_KIB = 64;

const LOG_IN = z.union([z.object({ ticket: TEXT }), z.object({ token: TEXT, name: TEXT })]);
const HANDED_OVER = z.object({
  key: z.object({ kty: z.literal('OKP'), crv: z.literal('Ed25519'), x: TEXT, d: TEXT }),
  credential: TEXT,
  isDisposable: z.boolean(),
});

/** Who is logged in, in secure mode. Sessions are in the store, so any replica serves any of them. */
export class Logins {
  readonly #core: Core;
  readonly #attempts: TokenAttempts;
  #database: Promise<Database> | undefined;

  constructor(core: Core) {
    this.#core = core;
    this.#attempts = new TokenAttempts(core.clock);
  }

  /** Undefined if the call is not about logging in. */
  answer(
    name: string,
    request: IncomingMessage,
    response: ServerResponse,
  ): Promise<object> | undefined {
    if (name === 'createTicket') return this.#createTicket(request);
    if (name === 'logIn') return this.#logIn(request, response);
    if (name === 'logOut') return this.#logOut(request, response);
    return undefined;
  }

  async viewerOf(request: IncomingMessage): Promise<Viewer> {
    const secret = readCookie(request);
    const nowMs = this.#core.clock.now();
    const stored = secret && (await sessions.findSession(await this.#open(), secret, nowMs));
    if (!stored) throw new StatusError('UNAUTHENTICATED', 'log in to use the console');
    const session = await this.#keptFresh(secret, stored);
    const { id, principal, name, roles } = readCredential(session.credential);
    return {
      clients: clientsOf(this.#core, session),
      caller: { id, principal, roles, name: session.isDisposable ? '' : name },
    };
  }

  async close(): Promise<void> {
    await (await this.#database?.catch(() => {}))?.close();
  }

  /** `entente console` hands over a key that it has had bound for this purpose. */
  async #createTicket(request: IncomingMessage): Promise<object> {
    const given = await readJson(request, HANDED_OVER, MAX_REQUEST_KIB);
    try {
      importKey(given.key);
      readCredential(given.credential);
    } catch {
      throw new StatusError('INVALID_ARGUMENT', 'the key or the credential is malformed');
    }
    const session = await renew(this.#core, given);
    return { ticket: await this.#store('ticket', session, TICKET_LIFETIME_MS) };
  }

  async #logIn(request: IncomingMessage, response: ServerResponse): Promise<object> {
    const { consoleSession } = this.#core.settings;
    const evidence = await readJson(request, LOG_IN, MAX_REQUEST_KIB);
    const session =
      'ticket' in evidence
        ? await this.#take('ticket', evidence.ticket)
        : await this.#useToken(request, evidence.token.trim(), evidence.name.trim());
    if (!session) {
      this.#audit('refused a link to the console', request);
      throw new StatusError(
        'UNAUTHENTICATED',
        'the link has been used or has expired; run "entente console" for another',
      );
    }
    await this.#logOut(request, response);
    writeCookie(response, await this.#store('cookie', session, consoleSession), consoleSession);
    this.#audit('logged in to the console', request, session);
    return {};
  }

  #useToken(request: IncomingMessage, token: string, name: string): Promise<Session> {
    return this.#attempts.run(request.socket.remoteAddress ?? '', () =>
      logInWithToken(this.#core, token, name).catch((error: unknown) => {
        // The naming service's own line has the cause, but not the visitor's address.
        this.#audit('could not log in to the console with a token', request);
        throw error;
      }),
    );
  }

  async #logOut(request: IncomingMessage, response: ServerResponse): Promise<object> {
    const secret = readCookie(request);
    const session = secret && (await this.#take('cookie', secret));
    if (session) {
      await dispose(this.#core, session);
      this.#audit('logged out of the console', request, session);
    }
    writeCookie(response, '', 0);
    return {};
  }

  async #take(kind: Kind, secret: string): Promise<Session | undefined> {
    return (await this.#open()).transaction((transaction) =>
      sessions.takeSession(transaction, kind, secret, this.#core.clock.now()),
    );
  }

  /** Returns the secret that leads to it. */
  async #store(kind: Kind, session: Session, lifetimeMs: number): Promise<string> {
    const nowMs = this.#core.clock.now();
    const secret = sessions.makeSecret();
    const { principal } = readCredential(session.credential);
    const ended = await (
      await this.#open()
    ).transaction(async (transaction) => {
      await sessions.insertSession(transaction, kind, secret, session, [nowMs, nowMs + lifetimeMs]);
      return [
        ...(await sessions.takeEndedSessions(transaction, nowMs)),
        ...(await sessions.takeSurplusSessions(transaction, principal, MAX_SESSIONS_PER_PRINCIPAL)),
      ];
    });
    await Promise.all(ended.map((one) => dispose(this.#core, one)));
    return secret;
  }

  /** As any client does, it renews early, and rides out the naming service being away. */
  async #keptFresh(secret: string, session: Session): Promise<Session> {
    const { issuedAtMs, expiresAtMs } = readCredential(session.credential);
    const nowMs = this.#core.clock.now();
    if (nowMs < issuedAtMs + (expiresAtMs - issuedAtMs) / 3) return session;
    try {
      const renewed = await renew(this.#core, session);
      await (
        await this.#open()
      ).transaction((transaction) => sessions.updateSession(transaction, secret, renewed));
      return renewed;
    } catch (error) {
      if (nowMs >= expiresAtMs || hasCode(error, 'UNAUTHENTICATED')) throw error;
      return session;
    }
  }

  #open(): Promise<Database> {
    return (this.#database ??= sessions.openSessions(this.#core.store).catch((error: unknown) => {
      this.#database = undefined;
      throw error;
    }));
  }

  #audit(event: string, { socket }: IncomingMessage, session?: Session): void {
    const { principal, name } = session ? readCredential(session.credential) : {};
    auditLog(this.#core.log).info({ peer: socket.remoteAddress, principal, name }, event);
  }
}
