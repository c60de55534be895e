import {
  CasaMessage,
  formatStatus,
  isSafeKey,
  isSafeValue,
  quote,
  unquote,
  type CasaUrl,
} from '@entente/casa';
import { denied } from '@entente/contracts';
import type { Clock } from '@entente/runtime';
import type { Connection } from '../agents/connection.js';
import type { Peer } from '../agents/peer.js';
import type { Viewer } from '../agents/public-url.js';
import { readAddress } from '../format/addresses.js';
import { holdsLispAddress, isLispAddress } from '../format/lisp-addresses.js';
import { formatArray, formatObject, textOf } from '../format/markup.js';
import { answer, isFaultOfInput, objection, RESULT_ACT, type Question } from '../format/steps.js';

/** CASA starts an answer from a copy of the question, but for these. */
const NOT_ECHOED = new Set([
  'receiver',
  'reply-to',
  'from',
  'recipients',
  'signature',
  'in-reply-to',
]);
const MAX_ECHOED_LENGTH = 4096;

/** A message whose sender is known. */
export interface Incoming {
  message: CasaMessage;
  connection: Connection;
  peer: Peer;
  sender: CasaUrl;
  question: Question;
}

export interface Result {
  language?: string | undefined;
  content: string;
}

/** A message that the gateway answers itself, as the LAC or as a domain. */
export class LocalRequest {
  constructor(
    private readonly clock: Clock,
    readonly incoming: Incoming,
  ) {}

  /** Its performative and act, such as "request join_cd". */
  get kind(): string {
    return kindOf(this.incoming.message);
  }

  get viewer(): Viewer {
    const { connection, peer, question } = this.incoming;
    return {
      endpoint: connection.endpoint,
      address: connection.link.remoteAddress,
      markup: question.markup ?? 'kqml',
      isProtected: peer.isProtected,
    };
  }

  urlIn(serialized: string | undefined): CasaUrl {
    return readAddress('content', serialized && textOf(serialized), this.incoming.sender.host).url;
  }

  /** CASA lets anyone register, enrol or remove anyone. */
  checkIsOwn(serialized: string | undefined): void {
    if (!this.urlIn(serialized).equals(this.incoming.sender))
      throw denied("the content is not the sender's own URL");
  }

  /** Resolves with whether it was written. */
  say(body: CasaMessage, top?: string): Promise<boolean> {
    const { connection, peer, question } = this.incoming;
    const step = answer(question, this.#withEchoes(body), this.clock.now(), top);
    return connection.tell(peer, step, question.markup);
  }

  agree(): void {
    void this.say(new CasaMessage('agree'));
  }

  /**
   * Does the work, with steps 2 and 3 around it if it was requested. CASA would keep silent about
   * a failure. Gives the writing of step 3, which the connection's next message need not wait for.
   */
  async perform(
    work: () => Result | Promise<Result>,
  ): Promise<{ isDone: boolean; told: Promise<unknown> }> {
    const isRequest = this.incoming.question.performative === 'request';
    if (isRequest) this.agree();
    let outcome: CasaMessage;
    try {
      outcome = new CasaMessage('propose', Object.entries(await work()));
    } catch (error) {
      if (!isFaultOfInput(error)) throw error;
      this.incoming.connection.warn(error.message, 'refused a message from a CASA agent');
      outcome = objection('failure', error.message);
    }
    const told = isRequest ? this.say(outcome, RESULT_ACT) : Promise.resolve();
    return { isDone: outcome.performative === 'propose', told };
  }

  /** A protected agent is sent nothing that its proxy has not seen, even if it seems its own. */
  #withEchoes(body: CasaMessage): CasaMessage {
    const { message, peer } = this.incoming;
    if (peer.isProtected) return body;
    const isEchoed = (key: string): boolean =>
      key === 'content'
        ? body.performative === 'agree' && !holdsLispAddress(message)
        : !NOT_ECHOED.has(key);
    const echoes = message
      .entries()
      .filter(([key, raw]) => raw.length <= MAX_ECHOED_LENGTH && isEchoed(key.toLowerCase()))
      .filter(([key, raw]) => isSafeKey(key) && isSafeValue(raw) && !isLispAddress(key, raw));
    return new CasaMessage(body.performative, [...echoes, ...body.entries()]);
  }
}

export function kindOf(message: CasaMessage): string {
  return `${message.performative.toLowerCase()} ${message.get('act') ?? ''}`;
}

export function statusResult(code: number, explanation: string): Result {
  return { language: 'casa.Status', content: formatStatus(code, explanation) };
}

const PING = '(agent.get-url)';

/** CASA's ping is a piece of Lisp. It is recognised by its spelling, and never evaluated. */
export function isPing(message: CasaMessage): boolean {
  return kindOf(message) === 'request execute' && unquote(message.get('content') ?? '') === PING;
}

/** The result of `execute` is an array of the command, a status and what was printed. */
export async function answerPing(call: LocalRequest): Promise<void> {
  const url = quote(call.incoming.question.addressedAs);
  const status = formatObject('casa.Status', `( 0 ${quote(url)} )`);
  const result = { language: 'casa.*', content: formatArray([PING, status, '']) };
  await call.perform(() => result);
}
