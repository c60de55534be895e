import {
  createEnvelope,
  isRefusal,
  replyEnvelope,
  StatusError,
  textValue,
  type Envelope,
  type Value,
} from '@entente/contracts';
import { isString, print, type KqmlMessage } from '@entente/kqml';
import type { Cancel } from '@entente/runtime';
import type { DialectContext } from '../dialect.js';
import type { Link } from '../net/link.js';
import { OrderedSession } from '../shared/ordered-session.js';
import { Refusal, sparseWarnings, type Warn } from '../shared/refusals.js';
import { approximated, printNative, readEnvelope } from '../spelling/spelling.js';
import type { Accounts, Login } from './accounts.js';
import type { Connectors } from './connector/connectors.js';
import type { JATLITE_SETTINGS } from './settings.js';
import { TerminatedReader } from './terminated-reader.js';

/** Input waits while this much of the router's own answers is unwritten. */
const MAX_UNWRITTEN_ANSWER_BYTES = 256 * 1024;
const MAX_PASSWORD_LENGTH = 1000;

export interface JatliteContext extends DialectContext<typeof JATLITE_SETTINGS> {
  accounts: Accounts;
  connectors: Connectors;
  /** A router's session stays here after its connection ends, until its reader is closed. */
  sessions: Set<{ end(): Promise<void> }>;
}

/** What the registrar's and the router's connections share. */
export abstract class Session extends OrderedSession<KqmlMessage | Refusal> {
  readonly warn: Warn;
  /** Until it is, any refusal closes the connection, so each try at a password costs a new one. */
  #isAdmitted = false;
  #isHangingUp = false;
  readonly #cancelLoginTimer: Cancel;
  #unwrittenAnswerBytes = 0;
  #answered: Promise<unknown> = Promise.resolve();

  /** @param speaksAs The `:sender` of its answers. */
  constructor(
    readonly context: JatliteContext,
    link: Link,
    readonly speaksAs: string,
  ) {
    const { clock, settings } = context;
    const reader = new TerminatedReader({
      terminator: settings.jatliteTerminator,
      charset: settings.jatliteCharset,
      maxBytes: settings.maxMessageSize,
      maxDepth: settings.maxKqmlDepth,
    });
    super(link, reader);
    this.warn = sparseWarnings(clock, link.log);
    const timeoutMs = settings.jatliteLoginTimeout;
    this.#cancelLoginTimer = clock.after(timeoutMs, () =>
      link.close(`it did not log in within ${timeoutMs} ms (--jatlite-login-timeout)`),
    );
  }

  onClose(): void {
    this.#cancelLoginTimer();
    void this.end();
  }

  /** The router's own words go straight to the socket. They are not stored, and need no deleting. */
  answer(to: Envelope, performative: string, content?: Value): void {
    const { jatliteCharset, jatliteTerminator } = this.context.settings;
    const fields = { performative, sender: this.speaksAs, content: content ?? null };
    const terminator = String.fromCharCode(jatliteTerminator);
    const text = printNative(replyEnvelope(to, fields)).replaceAll(terminator, ' ');
    const writable = jatliteCharset === 'latin1' ? approximated(text) : text;
    const bytes = Buffer.from(writable + terminator, jatliteCharset);
    this.#unwrittenAnswerBytes += bytes.length;
    this.#answered = new Promise((done) => this.link.write(bytes, done)).then(
      () => (this.#unwrittenAnswerBytes -= bytes.length),
    );
  }

  /** Ignores whatever else has come, and closes once the answers have gone. */
  hangUp(): void {
    this.#isHangingUp = true;
    void this.end().then(() => this.link.end());
  }

  /** Throws a `Refusal` or a `StatusError`, at once or later, to answer with an `error`. */
  protected abstract act(message: KqmlMessage, envelope: Envelope): Promise<void> | undefined;

  protected admit(): void {
    this.#isAdmitted = true;
    this.#cancelLoginTimer();
  }

  /** Never in answer to an `error` or a `sorry`, or two parties could trade them for ever. */
  protected refuse(cause: Envelope, reason: string): void {
    if (!isRefusal(cause)) this.answer(cause, 'error', textValue(reason));
  }

  protected take(input: KqmlMessage | Refusal): Promise<void> | undefined {
    if (this.#isHangingUp) return undefined;
    if (this.#unwrittenAnswerBytes > MAX_UNWRITTEN_ANSWER_BYTES)
      return this.#answered.then(() => this.#take(input));
    return this.#take(input);
  }

  #take(message: KqmlMessage | Refusal): Promise<void> | undefined {
    if (message instanceof Refusal) return void this.fail(message);
    const envelope = readEnvelope(message);
    try {
      return this.act(message, envelope)?.catch((error) => this.fail(error, envelope));
    } catch (error) {
      return void this.fail(error, envelope);
    }
  }

  protected override fail(error: unknown, cause = createEnvelope({})): void {
    const isRefused = error instanceof Refusal || error instanceof StatusError;
    if (!isRefused && !this.context.stopping.aborted)
      this.link.log.error({ err: error }, 'a JATLite connection failed unexpectedly');
    this.refuse(cause, isRefused ? error.message : 'the router had a fault; try again');
    if (this.#isAdmitted) return;
    // A reason may quote the message, and so its password.
    this.warn({ agent: cause.sender.slice(0, 255) }, 'turned a JATLite agent away');
    this.hangUp();
  }
}

export function loginIn(message: KqmlMessage, { sender }: Envelope, link: Link): Login {
  const given = message.get(':password');
  if (!sender || given === undefined)
    throw new Refusal(`${message.performative} needs a :sender and a :password`);
  const password = isString(given) ? given.string : print(given);
  if (password.length > MAX_PASSWORD_LENGTH)
    throw new Refusal(`a password may have ${MAX_PASSWORD_LENGTH} characters at most`);
  return { name: sender, password, address: link.remoteAddress };
}
