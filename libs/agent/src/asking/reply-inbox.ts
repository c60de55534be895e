import { Answerers, type Received, type Submission } from '@entente/client';
import { isCopyOfQuestion, nameKey, type Envelope, type StatusError } from '@entente/contracts';
import { PrivateInbox, type PrivateInboxOptions } from '../session/private-inbox.js';
import type { Session } from '../session/session.js';
import { reachedNobodyError, type Question } from './question.js';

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
  readonly #session: Session;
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
    this.#session = session;
    this.#takesLateAnswers = takesLateAnswers ?? false;
  }

  /** Labels the question if it has no label, and returns the label's key. */
  expect(question: Envelope): string {
    const key = nameKey((question.replyWith ||= this.nextLabel()));
    this.#open.set(key, new Answerers(question, this.#session.identity !== undefined));
    return key;
  }

  /** Sends a question once this inbox is open, if it is still wanted then. */
  send(
    question: Question,
    isWanted: () => boolean,
    onFailure: (error: StatusError) => void,
    onSent?: (receiverCount: number) => void,
  ): void {
    const { envelope, options } = question;
    const done: Submission['done'] = (error, receipt) => {
      if (error || receipt!.receiverCount === 0) onFailure(error ?? reachedNobodyError(question));
      else onSent?.(receipt!.receiverCount);
    };
    this.#session.outbox.submit({ envelope, options, done }, this.opening?.then(isWanted));
  }

  forget(key: string): void {
    this.#open.delete(key);
  }

  #admits(received: Received): boolean {
    const { message } = received;
    if (isCopyOfQuestion(message)) {
      this.#open.get(nameKey(message.envelope.replyWith))?.learn(message);
      this.reader.acknowledgeSoon(received);
      return false;
    }
    const answerers = this.#open.get(nameKey(message.envelope.inReplyTo));
    if (answerers ? answerers.mayAnswer(message) : this.#takesLateAnswers) return true;
    this.reader.settle([received], 'OUTCOME_REJECT', NOT_ASKED);
    return false;
  }
}
