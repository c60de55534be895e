import type { Received } from '@entente/client';
import {
  hasCode,
  hasPerformative,
  isTransient,
  pause,
  retrying,
  StatusError,
  type AgentSpec,
  type Mail,
  type Opened,
  type ReceiveMessagesRequest,
  type Transport,
} from '@entente/contracts';
import { messageIds } from '@entente/runtime';
import { findAgent } from '../shared/agents.js';
import { MailWriter, type MailRules } from '../shared/mail-writer.js';
import { printMail, Unwritable } from '../spelling/spelling.js';
import { isTaskRequest, OpenTasks } from './open-tasks.js';
import { canWrite, tripsName, type Peer } from './peer.js';
import { TRIPS } from './settings.js';

/** The most mail that the gateway holds for a module that has stopped reading. */
const WINDOW = { maxMessages: 4096, maxBytes: 4 * 1024 * 1024 };
/** Stored mail is larger than its text, so this stays well under half of the window. */
const ACKNOWLEDGE_AT_BYTES = WINDOW.maxBytes / 4;
const EXIT = /^\s*\(\s*exit[\s)]/i;
const DRAIN_CHECKS = 50;
const DRAIN_CHECK_INTERVAL_MS = 20;

export interface MailboxEvents {
  /** The agent ended while the transport was out of reach, and has been registered anew. */
  onRenewed(mailbox: Mailbox): void;
  /** Another reader took over, or an operator deleted the agent. */
  onLost(mailbox: Mailbox, cause: StatusError): void;
}

/** One agent in the transport, whose mail goes to one connection. */
export class Mailbox implements MailRules {
  readonly dialect = TRIPS;
  readonly charset: BufferEncoding;
  /** By their keys. */
  readonly groups = new Set<string>();
  readonly #writer: MailWriter;
  /** Read again whenever the stream resumes, so that the attributes outlast a break. */
  readonly #request: Partial<ReceiveMessagesRequest> & { register: AgentSpec };
  /** Marks the mail that was waiting before the module registered. */
  #held: Opened | undefined;
  #tasks: OpenTasks | undefined;
  #isClosed = false;
  #isLost = false;

  constructor(
    private readonly peer: Peer,
    readonly name: string,
    spec: AgentSpec,
    events: MailboxEvents,
  ) {
    this.charset = peer.context.settings.kqmlCharset;
    this.#request = { agent: name, mode: 'READ_MODE_IF_FREE', ...WINDOW, register: spec };
    const onEnd = (cause: StatusError): void => {
      this.#isLost = true;
      events.onLost(this, cause);
    };
    const options = { request: this.#request, onNewInbox: () => events.onRenewed(this), onEnd };
    this.#writer = new MailWriter(peer.context, peer.link, options, this);
  }

  /**
   * Fails with ALREADY_EXISTS if the agent has a reader.
   *
   * @param packages Those that the module used before it went away.
   */
  async open(packages?: string): Promise<void> {
    this.#held = await this.#writer.open(this.peer.stopping);
    this.peer.packages.recall(packages);
    this.#writer.start();
  }

  /** Makes a call about this agent. If it ended in an outage, waits for the reader to renew it. */
  async change(call: (transport: Transport) => Promise<unknown>): Promise<void> {
    const { transport, stopping } = this.peer;
    const isRetryable = (error: unknown): boolean =>
      isTransient(error) || hasCode(error, 'NOT_FOUND');
    const unlessLost = async (): Promise<boolean> => {
      if (this.#isLost || stopping.aborted) return false;
      await call(transport);
      return true;
    };
    if (await retrying(stopping, unlessLost, { isRetryable })) return;
    throw new StatusError('NOT_FOUND', `this connection has lost the name ${this.name}`);
  }

  async setAttributes(attributes: Record<string, string>): Promise<void> {
    await this.change((transport) => transport.updateAgent({ name: this.name, attributes }));
    const { register } = this.#request;
    this.#request.register = { ...register, attributes: { ...register.attributes, ...attributes } };
  }

  /** Ends the agent, after a moment for the mail that it already has to be written. */
  async retire(): Promise<void> {
    const peer = this.peer;
    for (let checks = 0; checks < DRAIN_CHECKS && peer.link.isOpen; checks++) {
      if (!(await findAgent(peer, this.name))?.waiting) break;
      await pause(DRAIN_CHECK_INTERVAL_MS, peer.stopping);
    }
    await this.close(true);
  }

  /** @param release The module will not be back, so nothing is to be held for it. */
  async close(release: boolean): Promise<void> {
    this.#isClosed = true;
    this.#writer.stop();
    // First, since an agent does not end while another of its inboxes is read.
    if (this.#tasks) await this.#tasks.close();
    return this.#writer.close(release);
  }

  whyWithheld({ message, inboxId, position }: Received): string | undefined {
    const wasHeld = inboxId === this.#held!.inboxId && position < this.#held!.nextPosition;
    if (wasHeld && isExitRequest(message))
      return 'an exit request is not held for a module that is away';
    return undefined;
  }

  print({ envelope, origin, addressing }: Mail): string | Unwritable {
    const peer = this.peer;
    if (addressing === 'ADDRESSING_BROADCAST')
      envelope = { ...envelope, receiver: tripsName(peer, envelope.receiver) };
    const audience = { packages: peer.packages, name: this.name, hasOwnLabels: peer.hasOwnLabels };
    const line = printMail({ envelope, origin }, TRIPS, audience);
    if (line instanceof Unwritable) return line;
    if (canWrite(peer, line)) return `${line}\n`;
    return new Unwritable('it has characters that --kqml-charset latin1 cannot write');
  }

  onWriting({ message }: Received): void {
    if (isExitRequest(message)) this.peer.wasToldToExit = true;
    this.peer.questions.onMail(message, this.name);
    this.#tasks?.onMail(message.envelope);
  }

  beforeWrite(batch: Received[]): Promise<void> | undefined {
    if (!batch.some(isTaskRequest)) return undefined;
    this.#tasks ??= new OpenTasks(this.peer, this.name);
    return this.#tasks.keep(batch.filter(isTaskRequest), this.#writer.reader);
  }

  onRejected({ message }: Received, reason: string): void {
    const fields = { agent: this.name, ...messageIds(message), reason };
    this.peer.warn(fields, 'mail for a TRIPS module became a dead letter');
  }

  onWritten(batch: Received[], bytes: number): void {
    const { reader } = this.#writer;
    if (bytes >= ACKNOWLEDGE_AT_BYTES || this.#isClosed)
      reader.settle(batch, 'OUTCOME_ACKNOWLEDGE');
    else for (const mail of batch) reader.acknowledgeSoon(mail);
  }
}

function isExitRequest({ envelope }: Mail): boolean {
  return EXIT.test(envelope.content?.kqml ?? '') && hasPerformative(envelope, 'request');
}

export function agentSpec(holdMs: number, anonymous = false): AgentSpec {
  return { holdMs, anonymous, dialect: TRIPS, attributes: {} };
}
