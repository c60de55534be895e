// A task may have no deadline, and a module's next run knows nothing of what the last one was asked.
import { randomUUID } from 'node:crypto';
import { InboxReader, type Received } from '@entente/client';
import {
  forwardedIn,
  hasPerformative,
  messageOf,
  nameKey,
  taskOfLabel,
  type Envelope,
} from '@entente/contracts';
import type { SharedContext } from '../dialect.js';
import type { Link } from '../net/link.js';
import type { Warn } from '../shared/refusals.js';

/** It rides out a change of the transport's replica. */
const HOLD_MS = 5000;
/** The most that one reader may hold. */
const MAX_OPEN = 10_000;

interface Connection {
  readonly context: Pick<SharedContext, 'transport' | 'producer'>;
  readonly link: Link;
  readonly warn: Warn;
  openTasks?: Set<OpenTasks>;
}

interface OpenTask {
  asker: string;
  /** The request as the inbox has it, once it has come. */
  kept?: Received;
}

export function isTaskRequest({ message: { envelope, addressing } }: Received): boolean {
  return taskOfLabel(envelope.replyWith) !== undefined && addressing !== 'ADDRESSING_COPY';
}

/**
 * Has the transport keep one name's unanswered task requests in an inbox that ends with the
 * connection, or with this gateway. The transport then sends the errors that fail those tasks.
 */
export class OpenTasks {
  /** By task id, oldest first. */
  readonly #open = new Map<string, OpenTask>();
  #inbox: InboxReader | undefined;

  constructor(
    private readonly peer: Connection,
    private readonly agent: string,
  ) {
    (peer.openTasks ??= new Set()).add(this);
  }

  /** Moves requests out of the mailbox before they are written, so that none is written twice. */
  async keep(requests: Received[], mailbox: InboxReader): Promise<void> {
    const keepIn = this.#inbox?.inboxId ?? (await this.#openInbox());
    if (keepIn === undefined || !this.#inbox || !this.peer.link.isOpen) return;
    const moves = requests.map((request) => {
      this.#add(request.message.envelope);
      return new Promise((done) => mailbox.keepOpen(request, keepIn, { done }));
    });
    await Promise.all(moves);
  }

  /** A message of the module's has been delivered. It may answer a request, or pass one on. */
  onSent(envelope: Envelope): void {
    if (!hasPerformative(envelope, 'agree')) this.#release(envelope.receiver, envelope.inReplyTo);
    const { sender, replyWith } = forwardedIn(envelope) ?? envelope;
    this.#release(sender, replyWith);
  }

  onMail(envelope: Envelope): void {
    if (hasPerformative(envelope, 'discard')) this.#release(envelope.sender, envelope.inReplyTo);
  }

  async close(): Promise<void> {
    const inbox = this.#inbox;
    this.#inbox = undefined;
    this.peer.openTasks!.delete(this);
    await inbox?.close(true);
  }

  #add({ sender, replyWith }: Envelope): void {
    const id = taskOfLabel(replyWith)!;
    if (this.#open.has(id)) return;
    if (this.#open.size >= MAX_OPEN) this.#forget(this.#open.keys().next().value!);
    this.#open.set(id, { asker: nameKey(sender) });
  }

  #release(asker: string, label: string): void {
    const id = taskOfLabel(label);
    if (id && this.#open.get(id)?.asker === nameKey(asker)) this.#forget(id);
  }

  #forget(id: string): void {
    const { kept } = this.#open.get(id)!;
    this.#open.delete(id);
    if (kept) this.#inbox?.acknowledgeSoon(kept);
  }

  async #openInbox(): Promise<number | undefined> {
    const { context, warn } = this.peer;
    const name = `tasks-${randomUUID()}`;
    // As an inbox for replies, it is read even while the agent is suspended.
    const create = { holdMs: HOLD_MS, replyLabel: name, maxMessages: 0, maxBytes: 0 };
    const inbox: InboxReader = new InboxReader(context.transport, context.producer, {
      request: { agent: this.agent, inbox: name, create, maxMessages: MAX_OPEN },
      onMail: (mail) => {
        for (const received of mail) {
          const task = this.#open.get(taskOfLabel(received.message.envelope.replyWith) ?? '');
          if (task && !task.kept) task.kept = received;
          else inbox.acknowledgeSoon(received);
        }
      },
      onEnd: () => (this.#inbox = undefined),
    });
    this.#inbox = inbox;
    this.#open.clear();
    try {
      return (await inbox.open()).inboxId;
    } catch (error) {
      const fields = { agent: this.agent, cause: messageOf(error) };
      if (this.#inbox) warn(fields, "could not keep track of a TRIPS module's tasks");
      return (this.#inbox = undefined);
    }
  }
}
