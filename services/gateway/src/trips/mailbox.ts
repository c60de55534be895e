import { InboxReader } from '@entente/client';
import {
  hasCode,
  onAbort,
  pause,
  retryDelayMs,
  retrying,
  StatusError,
  type AgentSpec,
  type ReceiveMessagesRequest,
  type Transport,
} from '@entente/contracts';
import { pacedByMemory } from '../net/paced-transport.js';
import { MailWriter, WINDOW } from './mail-writer.js';
import type { Peer } from './peer.js';

const DRAIN_CHECKS = 50;
const DRAIN_CHECK_INTERVAL_MS = 20;

export interface MailboxEvents {
  /** The agent ended while the transport was out of reach, and has been registered anew. */
  onRenewed(mailbox: Mailbox): void;
  /** Another reader took over, or an operator deleted the agent. */
  onLost(mailbox: Mailbox, cause: StatusError): void;
}

/** One agent in the transport, whose mail goes to one connection. */
export class Mailbox {
  readonly name: string;
  /** By their keys. */
  readonly groups = new Set<string>();
  readonly #peer: Peer;
  readonly #reader: InboxReader;
  readonly #writer: MailWriter;
  /** Read again whenever the stream resumes, so that the attributes outlast a break. */
  readonly #request: Partial<ReceiveMessagesRequest> & { register: AgentSpec };
  #isLost = false;

  constructor(peer: Peer, name: string, spec: AgentSpec, events: MailboxEvents) {
    const { transport, producer } = peer.context;
    this.name = name;
    this.#peer = peer;
    this.#request = { agent: name, mode: 'READ_MODE_IF_FREE', ...WINDOW, register: spec };
    const paced = pacedByMemory(transport, (done) => this.#writer.whenWritten(done));
    this.#reader = new InboxReader(paced, producer, {
      request: this.#request,
      onMail: (mail) => this.#writer.add(mail),
      onNewInbox: () => events.onRenewed(this),
      onEnd: (cause) => {
        this.#isLost = true;
        events.onLost(this, cause);
      },
    });
    this.#writer = new MailWriter(peer, name, this.#reader);
  }

  /**
   * Fails with ALREADY_EXISTS if the agent has a reader.
   *
   * @param packages Those that the module used before it went away.
   */
  async open(packages?: string): Promise<void> {
    const forget = onAbort(this.#peer.signal, () => void this.#reader.close());
    const held = await this.#reader.open().finally(forget);
    this.#peer.packages.recall(packages);
    this.#writer.start(held);
  }

  /** Makes a call about this agent. If it ended in an outage, waits for the reader to renew it. */
  async change(call: (transport: Transport) => Promise<unknown>): Promise<void> {
    const { context, signal } = this.#peer;
    for (let failures = 0; !this.#isLost && !signal.aborted; failures++) {
      try {
        return void (await retrying(signal, () => call(context.transport)));
      } catch (error) {
        if (!hasCode(error, 'NOT_FOUND')) throw error;
      }
      await pause(retryDelayMs(failures), signal);
    }
    throw new StatusError('NOT_FOUND', `this connection has lost the name ${this.name}`);
  }

  async setAttributes(attributes: Record<string, string>): Promise<void> {
    await this.change((transport) => transport.updateAgent({ name: this.name, attributes }));
    const { register } = this.#request;
    this.#request.register = { ...register, attributes: { ...register.attributes, ...attributes } };
  }

  /** Ends the agent, after a moment for the mail that it already has to be written. */
  async retire(): Promise<void> {
    const { context, signal, link } = this.#peer;
    for (let checks = 0; checks < DRAIN_CHECKS && link.isOpen; checks++) {
      const { agents } = await retrying(signal, () =>
        context.transport.listAgents({ names: [this.name] }),
      );
      if (!agents[0]?.waiting) break;
      await pause(DRAIN_CHECK_INTERVAL_MS, signal);
    }
    await this.close(true);
  }

  /** @param release The module will not be back, so nothing is to be held for it. */
  close(release: boolean): Promise<void> {
    this.#writer.stop();
    return this.#reader.close(release);
  }
}
