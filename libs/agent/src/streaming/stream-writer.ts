import {
  inboxOfLabel,
  sendOptions,
  type Mail,
  type SendOptions,
  type StatusError,
} from '@entente/contracts';
import { answerEnvelope } from '../messages/draft.js';
import type { Session } from '../session/session.js';

const MAX_ANSWERS_IN_FLIGHT = 64;

export function firstAnswerKey({ id }: Mail): string {
  return `entente first answer ${id}`;
}

/**
 * Sends the answers of one run of a handler. Only one run may begin to answer a question, or its
 * asker would get the start of one stream and then all of another. A later run's first answer is
 * refused with ALREADY_EXISTS.
 */
export class StreamWriter {
  /** Why an answer was not sent. Those after it must not be. */
  refusal: StatusError | undefined;
  hasBegun = false;
  readonly #options: SendOptions;
  readonly #sends: Promise<unknown>[] = [];

  constructor(
    private readonly session: Session,
    private readonly question: Mail,
    traceparent: string,
  ) {
    // Naming the inbox gets a refusal once the asking process is gone, though its name lives on.
    this.#options = sendOptions({ inbox: inboxOfLabel(question.envelope.replyWith), traceparent });
  }

  /** Resolves once there is room for the next. */
  async write(answer: unknown): Promise<void> {
    const { name, outbox } = this.session;
    const { envelope } = this.question;
    const isFirst = !this.hasBegun;
    const options = isFirst
      ? { ...this.#options, idempotencyKey: firstAnswerKey(this.question), failIfRepeated: true }
      : this.#options;
    const sent = outbox.send(answerEnvelope(envelope, name, 'tell', answer), options, {
      isPatient: true,
    });
    this.hasBegun = true;
    this.#sends.push(sent.catch((error: StatusError) => (this.refusal ??= error)));
    if (isFirst || this.#sends.length >= MAX_ANSWERS_IN_FLIGHT) await this.#sends.shift();
  }

  async flush(): Promise<void> {
    await Promise.all(this.#sends);
  }
}
