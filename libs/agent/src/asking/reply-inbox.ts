import { Answerers, type Received } from '@entente/client';
import { isCopyOfQuestion, nameKey, type Envelope } from '@entente/contracts';
import { PrivateInbox, type PrivateInboxOptions } from '../session/private-inbox.js';
import type { Session } from '../session/session.js';

const NOT_ASKED = 'it answers a question that its sender was not asked';

export interface ReplyInboxOptions extends Pick<
  PrivateInboxOptions,
  'window' | 'onMail' | 'onEnd'
> {
  /** The caller's own label, for an inbox that serves one question. */
  label?: string | undefined;
  holdMs?: number;
  /** `onMail` also gets what cites no open question, and must not take it for an answer. */
  takesLateAnswers?: boolean;
}

/** Where answers come. One from an agent that was not asked becomes a dead letter. */
export class ReplyInbox extends PrivateInbox {
  readonly #isSecure: boolean;
  readonly #takesLateAnswers: boolean;
  /** By label key. */
  readonly #open = new Map<string, Answerers>();

  constructor(
    session: Session,
    { label, holdMs, takesLateAnswers, ...options }: ReplyInboxOptions,
  ) {
    super(session, {
      ...options,
      spec: {
        copyQuestions: true,
        ...(label && { replyLabel: label, exactLabel: true }),
        ...(holdMs && { holdMs }),
      },
      onMail: (mail) => options.onMail(mail.filter((one) => this.#admits(one))),
    });
    this.#isSecure = session.identity !== undefined;
    this.#takesLateAnswers = takesLateAnswers ?? false;
  }

  /** Labels the question if it has no label, and returns the label's key. */
  expect(question: Envelope): string {
    const key = nameKey((question.replyWith ||= this.nextLabel()));
    this.#open.set(key, new Answerers(question, this.#isSecure));
    return key;
  }

  forget(key: string): void {
    this.#open.delete(key);
  }

  #admits(received: Received): boolean {
    const { message } = received;
    if (isCopyOfQuestion(message)) {
      this.#open.get(nameKey(message.envelope.replyWith))?.learn(message);
      this.acknowledgeSoon(received);
      return false;
    }
    const answerers = this.#open.get(nameKey(message.envelope.inReplyTo));
    if (answerers ? answerers.mayAnswer(message) : this.#takesLateAnswers) return true;
    this.reader.settle([received], 'OUTCOME_REJECT', NOT_ASKED);
    return false;
  }
}
