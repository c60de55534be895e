import { hasCode, hashOf, invalid, unauthenticated } from '@entente/contracts';
import { importKey, readCredential } from '@entente/identity';
import { auditLog, type ServiceContext } from '@entente/runtime';
import type { Database } from '@entente/store';
import { Router, type Request, type Response } from 'express';
import { z } from 'zod';
import { TEXT, type Viewer } from '../calls/call.js';
import { readJson, writeJson } from '../http/json.js';
import type { ConsoleSettings } from '../settings.js';
import { clientsOf, dispose, logInWithToken, renew, type NamingAccess } from './credentials.js';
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

export interface LoginOptions extends NamingAccess, Pick<ServiceContext, 'store'> {
  settings: ConsoleSettings;
}

/** Who is logged in, in secure mode. Sessions are in the store, so any replica serves any of them. */
export class Logins {
  readonly #attempts: TokenAttempts;
  #database: Promise<Database> | undefined;

  constructor(private readonly options: LoginOptions) {
    this.#attempts = new TokenAttempts(options.clock);
  }

  /** The calls that need no session. */
  routes(): Router {
    return Router({ strict: true, caseSensitive: true })
      .post('/createTicket', async (request, response) => {
        writeJson(response, await this.#createTicket(request));
      })
      .post('/logIn', async (request, response) => {
        await this.#logIn(request, response);
        writeJson(response, {});
      })
      .post('/logOut', async (request, response) => {
        await this.#logOut(request, response);
        writeJson(response, {});
      });
  }

  /** @param named The space that the page asks for. The services decide whether the viewer may call there. */
  async viewerOf(request: Request, named: string | undefined): Promise<Viewer> {
    const secret = readCookie(request);
    const nowMs = this.options.clock.now();
    const stored = secret && (await sessions.findSession(await this.#open(), secret, nowMs));
    if (!stored) throw unauthenticated('log in to use the console');
    const session = await this.#keptFresh(secret, stored);
    const { id, principal, name, roles, space } = readCredential(session.credential);
    return {
      clients: clientsOf(this.options, session, named),
      space: named ?? space?.name,
      caller: { id, principal, roles, space, name: session.isDisposable ? '' : name },
      session: hashOf(`page ${secret}`),
    };
  }

  async close(): Promise<void> {
    await (await this.#database?.catch(() => {}))?.close();
  }

  /** `entente console` hands over a key that it has had bound for this purpose. */
  async #createTicket(request: Request): Promise<object> {
    const given = await readJson(request, HANDED_OVER, MAX_REQUEST_KIB);
    try {
      importKey(given.key);
      readCredential(given.credential);
    } catch {
      throw invalid('the key or the credential is malformed');
    }
    const session = await renew(this.options, given);
    return { ticket: await this.#store('ticket', session, TICKET_LIFETIME_MS) };
  }

  async #logIn(request: Request, response: Response): Promise<void> {
    const { consoleSession } = this.options.settings;
    const evidence = await readJson(request, LOG_IN, MAX_REQUEST_KIB);
    const session =
      'ticket' in evidence
        ? await this.#take('ticket', evidence.ticket)
        : await this.#useToken(request, evidence.token.trim(), evidence.name.trim());
    if (!session) {
      this.#audit('refused a link to the console', request);
      throw unauthenticated(
        'the link has been used or has expired; run "entente console" for another',
      );
    }
    await this.#logOut(request, response);
    writeCookie(response, await this.#store('cookie', session, consoleSession), consoleSession);
    this.#audit('logged in to the console', request, session);
  }

  #useToken(request: Request, token: string, name: string): Promise<Session> {
    return this.#attempts.run(request.socket.remoteAddress ?? '', () =>
      logInWithToken(this.options, token, name).catch((error: unknown) => {
        // The naming service's own line has the cause, but not the visitor's address.
        this.#audit('could not log in to the console with a token', request);
        throw error;
      }),
    );
  }

  async #logOut(request: Request, response: Response): Promise<void> {
    const secret = readCookie(request);
    const session = secret && (await this.#take('cookie', secret));
    if (session) {
      await dispose(this.options, session);
      this.#audit('logged out of the console', request, session);
    }
    writeCookie(response, '', 0);
  }

  async #take(kind: Kind, secret: string): Promise<Session | undefined> {
    return (await this.#open()).transaction((transaction) =>
      sessions.takeSession(transaction, kind, secret, this.options.clock.now()),
    );
  }

  /** Returns the secret that leads to it. */
  async #store(kind: Kind, session: Session, lifetimeMs: number): Promise<string> {
    const nowMs = this.options.clock.now();
    const secret = sessions.makeSecret();
    const ended = await (
      await this.#open()
    ).transaction(async (transaction) => {
      await sessions.insertSession(transaction, kind, secret, session, [nowMs, nowMs + lifetimeMs]);
      return [
        ...(await sessions.takeEndedSessions(transaction, nowMs)),
        ...(await sessions.takeSurplusSessions(transaction, session, MAX_SESSIONS_PER_PRINCIPAL)),
      ];
    });
    await Promise.all(ended.map((one) => dispose(this.options, one)));
    return secret;
  }

  /** As any client does, it renews early, and rides out the naming service being away. */
  async #keptFresh(secret: string, session: Session): Promise<Session> {
    const { issuedAtMs, expiresAtMs } = readCredential(session.credential);
    const nowMs = this.options.clock.now();
    if (nowMs < issuedAtMs + (expiresAtMs - issuedAtMs) / 3) return session;
    try {
      const renewed = await renew(this.options, session);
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
    return (this.#database ??= sessions.openSessions(this.options.store).catch((error: unknown) => {
      this.#database = undefined;
      throw error;
    }));
  }

  #audit(event: string, { socket }: Request, session?: Session): void {
    const { principal, name, space } = session ? readCredential(session.credential) : {};
    auditLog(this.options.log).info(
      { peer: socket.remoteAddress, principal, name, space: space?.name },
      event,
    );
  }
}

/** Cookies take no account of ports, and two platforms may share a machine. */
function cookieName({ headers }: Request): string {
  return `__Host-entente${/:(\d+)$/.exec(headers.host ?? '')?.[1] ?? ''}`;
}

function readCookie(request: Request): string {
  const prefix = `${cookieName(request)}=`;
  const cookies = request.headers.cookie?.split(/;\s*/) ?? [];
  return cookies.find((cookie) => cookie.startsWith(prefix))?.slice(prefix.length) ?? '';
}

function writeCookie(response: Response, secret: string, lifetimeMs: number): void {
  response.setHeader(
    'set-cookie',
    `${cookieName(response.req)}=${secret}; Max-Age=${Math.ceil(lifetimeMs / 1000)}; Path=/; Secure; HttpOnly; SameSite=Strict`,
  );
}
