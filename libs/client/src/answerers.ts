import {
  comesFrom,
  expectsReply,
  FACILITATOR,
  hasPerformative,
  isPlatformName,
  nameKey,
  nameKeysOf,
  type Envelope,
  type Mail,
  type Origin,
} from '@entente/contracts';

/** Who may answer one question: those to whom it was delivered or passed on, and the platform. */
export class Answerers {
  readonly #question: Pick<Envelope, 'sender' | 'receiver'>;
  readonly #asked: Map<string, string>;

  /**
   * @param isSecure In open mode, the platform does not confirm a receiver that is one agent.
   * @param asked Where it keeps, by name key, the id of each name's holder, or '' if there is none.
   */
  constructor(
    question: Pick<Envelope, 'sender' | 'receiver'>,
    isSecure: boolean,
    asked = new Map<string, string>(),
  ) {
    this.#question = question;
    this.#asked = asked;
    if (!isSecure && question.receiver) this.#asked.set(nameKey(question.receiver), '');
  }

  /** Takes the platform's copy of a message that was sent under this question's label. */
  learn({ envelope, origin, copy }: Mail): void {
    const { sender, receiver } = this.#question;
    const isOurs =
      comesFrom(origin, sender) &&
      (nameKey(envelope.receiver) === nameKey(receiver) || this.#wasAsked(FACILITATOR));
    if (!isOurs && !this.#isAsked(origin)) return;
    for (const [index, name] of copy!.receivers.entries())
      this.#asked.set(nameKey(name), copy!.receiverIds[index]!);
  }

  mayAnswer({ envelope, origin }: Mail): boolean {
    if (origin.trust === 'TRUST_PLATFORM')
      return origin.promptedBy === undefined || this.#wasAsked(origin.promptedBy);
    return this.#isAsked(origin) || (isPassedBack(envelope) && this.#wasAsked(FACILITATOR));
  }

  #isAsked(origin: Origin): boolean {
    return nameKeysOf(origin).some((key) => {
      const holder = this.#asked.get(key);
      return holder === '' || (holder !== undefined && holder === origin.verified?.nameId);
    });
  }

  #wasAsked(name: string): boolean {
    return this.#asked.has(nameKey(name));
  }
}

/** The facilitator also passes on anyone's questions and wrappers, whatever label they cite. */
function isPassedBack(envelope: Envelope): boolean {
  return (
    isPlatformName(envelope.sender) &&
    !expectsReply(envelope) &&
    !hasPerformative(envelope, 'forward')
  );
}
