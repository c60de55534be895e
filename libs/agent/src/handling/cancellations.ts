import { comesFrom, isPlatformName, nameKey, type Mail, type Origin } from '@entente/contracts';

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
  /** By label key and canceller, oldest first. */
  readonly #recent = new Map<string, Mail>();

  add(cancellation: Mail): void {
    const { envelope, origin } = cancellation;
    if (envelope.inReplyTo.length > MAX_LABEL_LENGTH) return;
    const bare = { ...envelope, content: null, parameters: [] };
    for (const name of [origin.agent, ...(origin.aliases?.names ?? [])]) {
      const key = keyOf(envelope.inReplyTo, name);
      this.#recent.delete(key);
      this.#recent.set(key, { ...cancellation, envelope: bare });
      if (this.#recent.size > MAX_REMEMBERED)
        this.#recent.delete(this.#recent.keys().next().value!);
    }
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
