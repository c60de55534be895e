import type { Received } from '@entente/client';
import { expectsReply, type Mail } from '@entente/contracts';
import { PrivateInbox, SHORT_HOLD_MS } from '../session/private-inbox.js';
import type { Session } from '../session/session.js';

/** The most that one reader may hold. */
export const MAX_OPEN_QUESTIONS = 10_000;

/**
 * Has the platform keep the questions that this process answers from memory, in an inbox that ends
 * with the process. Their askers are then told if it dies, though it can tell them nothing itself.
 */
export class OpenQuestions {
  /** By message id: the question as the inbox has it, once it has come. */
  readonly #open = new Map<string, Received | undefined>();
  #inbox: PrivateInbox | undefined;

  /** @param onLost The platform has taken this process for dead, and told the askers. */
  constructor(
    private readonly session: Session,
    private readonly onLost: () => void,
  ) {}

  /** Gives the id of the inbox that is to keep the question, until `release`. */
  async keep(question: Mail): Promise<number | undefined> {
    // Without a label, nothing could be said of it.
    if (!expectsReply(question.envelope) || !this.session.mayManage) return undefined;
    const inbox = (this.#inbox ??= this.#openInbox());
    await inbox.opening;
    this.#open.set(question.id, this.#open.get(question.id));
    return inbox.reader.inboxId;
  }

  release({ id }: Mail): void {
    const kept = this.#open.get(id);
    this.#open.delete(id);
    if (kept) this.#inbox?.reader.acknowledgeSoon(kept);
  }

  async close(): Promise<void> {
    await this.#inbox?.close();
  }

  #openInbox(): PrivateInbox {
    const inbox: PrivateInbox = new PrivateInbox(this.session, {
      spec: { holdMs: SHORT_HOLD_MS },
      window: MAX_OPEN_QUESTIONS,
      isUnsigned: true,
      onMail: (mail) => {
        for (const received of mail) {
          const { id } = received.message;
          if (this.#open.has(id) && !this.#open.get(id)) this.#open.set(id, received);
          else inbox.reader.acknowledgeSoon(received);
        }
      },
      onEnd: () => {
        this.#inbox = undefined;
        this.#open.clear();
        this.onLost();
      },
    });
    return inbox;
  }
}
