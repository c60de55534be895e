import { nameInUseError, type InboxReader, type Received } from '@entente/client';
import {
  hasCode,
  pages,
  taskOfLabel,
  toStatusError,
  type AgentSpec,
  type Group,
  type ReadMode,
  type StatusError,
} from '@entente/contracts';
import { MAX_CONCURRENCY } from '../options.js';
import type { Session } from '../session/session.js';
import { PoolCancellations } from './cancellations.js';
import type { Dispatcher } from './dispatcher.js';
import { unforwarded } from './forwarded.js';
import type { Routes } from './routes.js';
import type { Subscriptions } from './subscriptions.js';

interface ReadOptions {
  concurrency: number;
  isShared: boolean;
  /** The reader has stopped for good, as when a newer one takes over. */
  onEnd(error: StatusError): void;
}

/** Enough that handlers never wait for an acknowledgement to be committed. */
const WINDOW = 2048;
const KEPT_FOR_GOOD: AgentSpec = { anonymous: false, dialect: '', attributes: {} };

/** Reads the agent's main inbox for its handlers. */
export class MainInbox {
  readonly #cancellations: PoolCancellations;
  #reader: InboxReader | undefined;
  #groupsKnown: Promise<void> | undefined;

  constructor(
    private readonly session: Session,
    private readonly dispatcher: Dispatcher,
    private readonly routes: Routes,
    private readonly subscriptions: Subscriptions,
    private readonly options: ReadOptions,
  ) {
    this.#cancellations = new PoolCancellations(session, (one) => dispatcher.cancel(one));
  }

  /** Becomes the inbox's reader, without handling anything yet. */
  async attach(): Promise<void> {
    if (this.#reader) return;
    const { session, subscriptions } = this;
    const { concurrency, isShared } = this.options;
    const dialect = session.anonymous ? '' : await this.#legacyDialect();
    const reader = session.reader({
      request: {
        mode: readMode(isShared, dialect !== ''),
        // A worker takes only what it can start, so that a slow one keeps nothing from the others.
        maxMessages: isShared ? concurrency : Math.min(WINDOW + concurrency, MAX_CONCURRENCY),
        register: session.anonymous ?? (session.mayManage ? KEPT_FOR_GOOD : null),
      },
      onMail: (mail) => this.#take(mail),
      onEnd: (error) => this.options.onEnd(error),
      onNewInbox: () => {
        this.dispatcher.clear();
        subscriptions.restore().catch(session.report);
        for (const declare of session.declarations.values()) declare().catch(session.report);
      },
    });
    this.#reader = reader;
    await session.open(reader).catch((cause: unknown) => {
      this.#reader = undefined;
      throw hasCode(cause, 'ALREADY_EXISTS') ? nameInUseError(session.name, dialect) : cause;
    });
    session.isReading = true;
  }

  async start(): Promise<void> {
    // In this order, so that a start that is refused changes nobody's subscriptions.
    await this.attach();
    if (this.options.isShared) await this.#cancellations.open();
    await this.subscriptions.declare();
    // Mail that came before the start may be ahead of the patterns.
    if (this.routes.needsGroups) await this.#learnGroups(this.dispatcher.queued);
    this.dispatcher.start(this.#reader!);
  }

  async close(): Promise<void> {
    await this.#cancellations.close();
    await this.#reader?.close(this.session.anonymous !== undefined);
  }

  async #legacyDialect(): Promise<string> {
    const { session } = this;
    const { agents } = await session.call((options) =>
      session.transport.listAgents({ names: [session.name] }, options),
    );
    return agents[0]?.spec?.dialect ?? '';
  }

  #take(mail: Received[]): void {
    // With its window full, a sole reader would get a cancellation only after what that cancels.
    if (this.dispatcher.backlog + mail.length > WINDOW / 4 && mail.some(isTaskRequest))
      this.#cancellations.open().catch(() => {});
    if (!this.routes.needsGroups) return this.dispatcher.add(mail);
    // A pattern's :sender may name a group, and only the platform knows who is in it by now.
    this.#groupsKnown = Promise.resolve(this.#groupsKnown)
      .then(() => this.#learnGroups(mail))
      .catch((error: unknown) => {
        if (!hasCode(error, 'CANCELLED')) this.session.report(toStatusError(error));
      })
      .then(() => this.dispatcher.add(mail));
  }

  async #learnGroups(mail: readonly Received[]): Promise<void> {
    const senders = mail
      .flatMap((one) => [one, unforwarded(one, this.session.name)])
      .map(({ message }) => message.envelope.sender);
    const members = [...new Set(senders)];
    if (members.length === 0) return;
    const groups: Group[] = [];
    const listed = pages((pageToken) =>
      this.session.call((options) =>
        this.session.transport.listGroups({ members, pageToken }, options),
      ),
    );
    for await (const page of listed) groups.push(...page.groups);
    this.routes.useGroups(members, groups);
  }
}

function isTaskRequest({ message }: Received): boolean {
  return taskOfLabel(message.envelope.replyWith) !== undefined;
}

function readMode(isShared: boolean, onlyIfFree: boolean): ReadMode {
  if (isShared) return onlyIfFree ? 'READ_MODE_SHARED_IF_FREE' : 'READ_MODE_SHARED';
  return onlyIfFree ? 'READ_MODE_IF_FREE' : 'READ_MODE_TAKE_OVER';
}
