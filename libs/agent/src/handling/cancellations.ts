import {
  comesFrom,
  hasCode,
  isCancellation,
  isPlatformName,
  nameKey,
  retrying,
  type Mail,
  type Origin,
} from '@entente/contracts';
import { LRUCache } from 'lru-cache';
import { PrivateInbox, SHORT_HOLD_MS } from '../session/private-inbox.js';
import type { Session } from '../session/session.js';

// An asker cancels a question by citing its label. The cancellation may overtake the question, or in
// a pool go to another worker than the one that has it.

const MAX_REMEMBERED = 1000;
const MAX_LABEL_LENGTH = 255;

/** Only its asker may cancel a question. Citing no label means all of that asker's. */
export function cancels({ envelope, origin }: Mail, question: Mail): boolean {
  const { sender, replyWith } = question.envelope;
  if (envelope.inReplyTo && nameKey(envelope.inReplyTo) !== nameKey(replyWith)) return false;
  if (origin.trust === 'TRUST_PLATFORM') return isPlatformName(sender) && envelope.inReplyTo !== '';
  return isAskerOf(origin, question);
}

export function isAskerOf(origin: Origin, { envelope: { sender }, origin: asker }: Mail): boolean {
  // It may have been passed on by another, and the answers go to its :sender.
  const isPassedOn = !comesFrom(asker, sender);
  return isSameAgent(origin, asker) || (isPassedOn && comesFrom(origin, sender));
}

function isSameAgent(one: Origin, other: Origin): boolean {
  const isSameHolder = !other.verified || one.verified?.nameId === other.verified.nameId;
  return other.agent !== '' && isSameHolder && comesFrom(one, other.agent);
}

/** Cancellations that have overtaken their questions, which may be queued or not yet leased. */
export class EarlyCancellations {
  /** By label key and canceller. */
  readonly #recent = new LRUCache<string, Mail>({ max: MAX_REMEMBERED });

  add(cancellation: Mail): void {
    const { envelope, origin } = cancellation;
    if (envelope.inReplyTo.length > MAX_LABEL_LENGTH) return;
    const bare = { ...envelope, content: null, parameters: [] };
    for (const name of [origin.agent, ...(origin.aliases?.names ?? [])])
      this.#recent.set(keyOf(envelope.inReplyTo, name), { ...cancellation, envelope: bare });
  }

  has(question: Mail): boolean {
    const { replyWith, sender } = question.envelope;
    if (this.#recent.size === 0 || replyWith === '') return false;
    return [sender, question.origin.agent].some((name) => {
      const found = this.#recent.get(keyOf(replyWith, name));
      // A label may be used again, and a dead letter replayed.
      const isLater =
        found &&
        Number(found.id) > Number(question.id) &&
        found.acceptedAtMs >= question.acceptedAtMs;
      return isLater && cancels(found, question);
    });
  }
}

function keyOf(label: string, name: string): string {
  return nameKey(`${label.length} ${label}${name}`);
}

const WINDOW = 256;
const PATTERNS = ['(discard . *)', '(cancel . *)', '(unsubscribe . *)'];

/**
 * Gives a worker a copy of each cancellation that its pool is sent. The original goes to any worker
 * that is free, which the one that is busy with the question is not.
 */
export class PoolCancellations {
  #inbox: PrivateInbox | undefined;
  #isClosed = false;

  constructor(
    private readonly session: Session,
    private readonly onCancellation: (cancellation: Mail) => void,
  ) {}

  async open(): Promise<void> {
    if (this.#inbox || this.#isClosed || !this.session.mayManage) return;
    const inbox: PrivateInbox = new PrivateInbox(this.session, {
      spec: { holdMs: SHORT_HOLD_MS },
      window: WINDOW,
      onMail: (mail) => {
        for (const received of mail) {
          if (isCancellation(received.message.envelope)) this.onCancellation(received.message);
          inbox.reader.acknowledgeSoon(received);
        }
      },
      onEnd: (error) => hasCode(error, 'DATA_LOSS') && void this.#reopen(),
    });
    this.#inbox = inbox;
    try {
      await inbox.opening;
      await this.#subscribe(inbox);
    } catch (error) {
      this.#inbox = undefined;
      await inbox.close();
      throw error;
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#inbox?.close();
  }

  async #subscribe({ name: inbox }: PrivateInbox): Promise<void> {
    const agent = this.session.name;
    const subscriptions = PATTERNS.map((pattern) => ({
      ...{ pattern, id: '', ownCopy: false, partition: 0, partitionCount: 0 },
      ...{ allTraffic: true, party: agent, receivedOnly: true },
    }));
    await this.session.call((options) =>
      this.session.transport.subscribe({ agent, inbox, subscriptions }, options),
    );
  }

  async #reopen(): Promise<void> {
    this.#inbox = undefined;
    const open = (): Promise<void> => this.open();
    await retrying(this.session.closed, open, { isRetryable: () => true }).catch(() => {});
  }
}
