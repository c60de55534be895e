import type { InboxReader, Received } from '@entente/client';
import {
  finishesWithin,
  hasCode,
  hasExpired,
  messageOf,
  nameKey,
  retryDelayMs,
  Wakeup,
  type Agent,
  type Mail,
  type ReadMode,
} from '@entente/contracts';
import { messageIds } from '@entente/runtime';
import type { Address } from '../net/links.js';
import { findAgent, setAttributes, unlessEnded } from '../shared/agents.js';
import { errorInPlaceOf } from '../shared/refusals.js';
import { ReplyTraces } from '../shared/reply-traces.js';
import { skillsReader } from '../skills/skills-reader.js';
import { Packages } from '../spelling/packages.js';
import { printMail, Unwritable } from '../spelling/spelling.js';
import { deliver, isGuarded, ping, type CompanionsContext } from './dialer.js';
import { answersDueTo, isIdleAcknowledgement } from './messages.js';
import { COMPANIONS } from './settings.js';

/** Mail is fetched as it is written, so a suspension or a protection holds from the next message on. */
const WINDOW = { maxMessages: 1 };
const MAX_UNANSWERED_PINGS = 3;
/** Between tries at a listener that is down. */
const REDIAL = { initialDelayMs: 250, maxDelayMs: 4000 };
const STOP_TIMEOUT_MS = 1000;

/** What every replica must know of an agent. It is kept in the agent's attributes. */
export interface Listener {
  /** The address that it registered from. */
  host: string;
  /** Its listener's, or 0 once another agent has been found there. */
  port: number;
  /** When it last registered or answered on a connection of its own. It rises with each change. */
  sinceMs: number;
}

export function listenerOf({ spec }: Agent): Listener {
  const { host = '', port, sinceMs } = spec?.attributes ?? {};
  return { host, port: Number(port) || 0, sinceMs: Number(sinceMs) || 0 };
}

export function attributesOf({ host, port, sinceMs }: Listener): Record<string, string> {
  return { host, port: String(port), sinceMs: String(sinceMs) };
}

/**
 * Takes one agent's mail to its listener. It reads the mailbox only while the listener is up, so the
 * directory shows the agent as online then, and otherwise the transport's hold runs.
 */
export class Peer {
  readonly id: string;
  readonly name: string;
  readonly traces: ReplyTraces;
  readonly packages: Packages;
  listener: Listener;
  /** It has written a label that is not a plain word. */
  hasOwnLabels = false;
  readonly #wakeup = new Wakeup();
  readonly #running: Promise<void>;
  #reader: InboxReader | undefined;
  /** Bounded by the reader's window. */
  #queue: Received[] = [];
  /** As far as is known, no replica reads for the agent. */
  #isUnserved = false;
  #pingAtMs = 0;
  #unansweredPings = 0;
  #failures = 0;
  #isStopped = false;

  constructor(
    private readonly context: CompanionsContext,
    agent: Agent,
  ) {
    this.id = agent.id;
    this.name = agent.name;
    this.listener = listenerOf(agent);
    this.traces = new ReplyTraces(context, COMPANIONS);
    this.packages = new Packages('--companions-packages', context.settings.companionsPackages);
    // A moment's grace, since whichever replica has just registered it is about to read for it.
    const ageMs = Math.max(0, context.clock.now() - this.listener.sinceMs);
    this.#pingAtMs = context.clock.elapsed() + REDIAL.initialDelayMs - ageMs;
    this.#running = this.#run();
  }

  isAt({ host, port }: Address): boolean {
    return this.listener.host === host && this.listener.port === port;
  }

  /** Takes in what the transport says. Being called every second also makes it keep time. */
  learn(listener: Listener, hasReader: boolean): void {
    if (listener.sinceMs > this.listener.sinceMs) {
      this.listener = listener;
      this.#unansweredPings = this.#failures = 0;
    }
    this.#isUnserved = !hasReader;
    this.#wakeup.notify();
  }

  noteUpdate(): void {
    this.#unansweredPings = 0;
  }

  /** Tells every replica of a change, or with none, that the agent has been heard from. */
  async record(change: Partial<Address> = {}): Promise<void> {
    const { clock } = this.context;
    const sinceMs = Math.max(clock.now(), this.listener.sinceMs + 1);
    this.learn({ ...this.listener, ...change, sinceMs }, true);
    const attributes = attributesOf(this.listener);
    if (this.packages.learned) attributes.packages = this.packages.learned;
    await unlessEnded(setAttributes(this.context, this.name, attributes));
  }

  /** For an agent that has just registered here. Another replica may have its old address. */
  async takeOver(): Promise<void> {
    if (!this.#reader) await this.#beginReading('READ_MODE_TAKE_OVER');
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#wakeup.notify();
    await finishesWithin(STOP_TIMEOUT_MS, this.#running);
    await this.#endReading();
  }

  async #run(): Promise<void> {
    const { stopping } = this.context;
    await this.#wakeup.wait();
    while (!this.#isStopped && !stopping.aborted) {
      const tried = this.listener;
      try {
        await (this.#nextStep() ?? this.#wakeup.wait());
      } catch (error) {
        // The failure says nothing of an address that has come since.
        if (this.isAt(tried)) await this.#onDown(messageOf(error));
      }
    }
  }

  #nextStep(): Promise<void> | undefined {
    if (this.listener.port === 0) return this.#reader && this.#onDown('another agent has its port');
    const isPingDue = this.context.clock.elapsed() >= this.#pingAtMs;
    if (!this.#reader) return isPingDue && this.#isUnserved ? this.#tryAgain() : undefined;
    if (isPingDue) return this.#ping();
    return this.#queue[0] && this.#deliver(this.#reader, this.#queue[0]);
  }

  async #tryAgain(): Promise<void> {
    await this.#ping();
    this.#isUnserved = false;
    if (!this.#reader && !this.#isStopped) await this.#beginReading('READ_MODE_IF_FREE');
  }

  async #ping(): Promise<void> {
    const { clock, settings } = this.context;
    const pinged = this.listener;
    this.#unansweredPings++;
    const answerer = await ping(this.context, pinged, this.name).catch((error: unknown) => {
      this.#unansweredPings--;
      throw error;
    });
    this.#pingAtMs = clock.elapsed() + settings.companionsPing;
    if (answerer !== undefined && nameKey(answerer) !== nameKey(this.name) && this.isAt(pinged)) {
      await this.record({ port: 0 });
      throw new Error('another agent has its port');
    }
    if (answerer !== undefined) this.#unansweredPings = 0;
    if (this.#unansweredPings >= MAX_UNANSWERED_PINGS)
      throw new Error(`it left ${MAX_UNANSWERED_PINGS} pings unanswered`);
    this.#failures = 0;
  }

  async #deliver(reader: InboxReader, mail: Received): Promise<void> {
    const { message } = mail;
    // These agents answer every `tell` with one, so two of them would never stop.
    const isEcho = message.origin.dialect === COMPANIONS && isIdleAcknowledgement(message.envelope);
    if (hasExpired(message, this.context.clock.now())) reader.settle([mail], 'OUTCOME_EXPIRE');
    else if (isEcho) reader.settle([mail], 'OUTCOME_ACKNOWLEDGE');
    // The transport is calling it back for the proxy.
    else if (!(await this.#write(reader, mail))) return this.#endReading();
    if (this.#queue[0] === mail) this.#queue.shift();
  }

  /** False, with nothing settled, if the agent was protected after the mail was fetched. */
  async #write(reader: InboxReader, mail: Received): Promise<boolean> {
    const { message } = mail;
    let text = this.#print(message);
    if (text instanceof Unwritable) {
      // Another replica may just have seen the agent use the package.
      this.packages.recall((await findAgent(this.context, this.name))?.spec?.attributes.packages);
      text = this.#print(message);
    }
    if (typeof text === 'string') {
      this.traces.remember(message);
      if (!(await this.#call(message, text))) return false;
      reader.settle([mail], 'OUTCOME_ACKNOWLEDGE');
      return true;
    }
    const reason = text.message;
    const error = errorInPlaceOf(message, reason);
    const notice = error && this.#print(error);
    if (typeof notice === 'string' && !(await this.#call(error!, notice))) return false;
    reader.settle([mail], 'OUTCOME_REJECT', reason);
    const fields = { agent: this.name, ...messageIds(message), reason };
    this.context.warn(fields, 'mail for a Companions agent became a dead letter');
    return true;
  }

  async #call({ envelope, signature }: Mail, text: string): Promise<boolean> {
    const { context, listener } = this;
    // It may have registered the port before the other agent came, or was protected.
    if (await isGuarded(context, listener, this.name))
      throw new Error('a protected agent listens on its port');
    const purpose = { agent: this.name, answers: answersDueTo(envelope) };
    const mayGo = async (): Promise<boolean> =>
      Boolean(signature) || !(await findAgent(context, this.name))?.isProtected;
    return deliver(context, listener, text, purpose, mayGo);
  }

  #print(mail: Mail): string | Unwritable {
    return printMail(mail, COMPANIONS, {
      packages: this.packages,
      name: this.name,
      hasOwnLabels: this.hasOwnLabels,
    });
  }

  async #onDown(cause: string): Promise<void> {
    const { clock, log, stopping } = this.context;
    this.#pingAtMs = clock.elapsed() + retryDelayMs(this.#failures++, REDIAL);
    if (this.#reader && !stopping.aborted)
      log.info({ agent: this.name, cause }, 'holding mail for a Companions agent');
    await this.#endReading();
  }

  async #beginReading(mode: ReadMode): Promise<void> {
    const { clock, settings } = this.context;
    const drop = (): void => {
      if (this.#reader === reader) void this.#endReading();
    };
    const reader = skillsReader(this.context, COMPANIONS, {
      request: { agent: this.name, mode, ...WINDOW },
      onMail: (mail) => {
        this.#queue.push(...mail);
        this.#wakeup.notify();
      },
      onEnd: drop,
      // The name has passed to someone else.
      onNewInbox: drop,
    });
    this.#reader = reader;
    this.#pingAtMs = clock.elapsed() + settings.companionsPing;
    await reader.open().catch((error: unknown) => {
      drop();
      if (!hasCode(error, 'ALREADY_EXISTS', 'NOT_FOUND', 'CANCELLED')) throw error;
    });
  }

  async #endReading(): Promise<void> {
    const reader = this.#reader;
    this.#reader = undefined;
    this.#queue = [];
    this.#pingAtMs = Math.min(this.#pingAtMs, this.context.clock.elapsed() + REDIAL.maxDelayMs);
    await reader?.close();
  }
}
