import { envelopeToKqml, nameKey, type Envelope, type Group } from '@entente/contracts';
import {
  isWord,
  Pattern,
  PatternIndex,
  unifies,
  type KqmlMessage,
  type MatchContext,
} from '@entente/kqml';
import { LRUCache } from 'lru-cache';
import type { Message } from '../messages/message.js';
import type { WaitOptions } from '../options.js';

export interface HandlerContext {
  /** Aborts when the agent stops, the message's time to live ends, or its asker cancels. */
  readonly signal: AbortSignal;
  /** Tells a task's asker how the work is going. For any other message it does nothing. */
  readonly progress: (content: unknown) => Promise<void>;
  /** Asks a task's asker, and waits for the answer. For any other message it rejects. */
  readonly askBack: <Content = unknown>(
    question: unknown,
    options?: WaitOptions,
  ) => Promise<Message<Content>>;
}

/** What it returns is the reply, and what it throws is an `error`. A generator streams answers. */
export type Handler<Content = unknown> = (
  message: Message<Content>,
  context: HandlerContext,
) => unknown;

export interface SkillRoutes {
  /** Undefined unless the agent has skills, and the message names one, known or not. */
  named(envelope: Envelope, performative: string): Handler | undefined;
  /** For a request that names no skill, and that nothing else takes. */
  readonly unnamed: Handler | undefined;
}

/** More than can have mail in an agent's hands at once. */
const MAX_SENDERS_KNOWN = 25_000;

/** A lone word stands for every message with that performative. */
export function toPattern(selector: string): Pattern {
  return Pattern.parse(isWord(selector) ? `(${selector} . *)` : selector);
}

/** Picks a message's handler: its skill, the first pattern or template that matches, its performative, or `*`. */
export class Routes {
  /** Whether a pattern names a sender, which may be a group. */
  needsGroups = false;
  skills: SkillRoutes | undefined;
  readonly #byPerformative = new Map<string, Handler>();
  readonly #byPattern = new Map<string, Handler>();
  readonly #patterns = new PatternIndex<string>();
  readonly #byTemplate = new Map<string, { template: KqmlMessage; handler: Handler }>();
  /** By a sender's key: the keys of its groups. `max` would allocate it all at once. */
  readonly #memberships = new LRUCache<string, string[]>({
    maxSize: MAX_SENDERS_KNOWN,
    sizeCalculation: () => 1,
  });
  readonly #groups: MatchContext = {
    groupsOf: (name) => this.#memberships.get(nameKey(name)) ?? [],
  };

  /** Replaces the handler that this selector had. */
  set(selector: string, handler: Handler): void {
    if (typeof handler !== 'function')
      throw new TypeError(`the handler for ${selector} is not a function`);
    if (isWord(selector)) return void this.#byPerformative.set(selector.toLowerCase(), handler);
    const pattern = Pattern.parse(selector);
    this.#byPattern.set(pattern.key, handler);
    this.#patterns.add(pattern, pattern.key);
    this.needsGroups ||= /:SENDER [^*]/.test(pattern.key);
  }

  setTemplate(template: KqmlMessage, handler: Handler): void {
    if (typeof handler !== 'function')
      throw new TypeError(`the handler for ${template.toString()} is not a function`);
    this.#byTemplate.set(template.toString(), { template, handler });
  }

  find(envelope: Envelope, performative: string): Handler | undefined {
    const skill = this.skills?.named(envelope, performative);
    if (skill) return skill;
    if (this.#patterns.size + this.#byTemplate.size > 0) {
      const message = envelopeToKqml(envelope);
      const [key] = this.#patterns.match(message, this.#groups);
      if (key !== undefined) return this.#byPattern.get(key);
      for (const { template, handler } of this.#byTemplate.values())
        if (unifies(template, message)) return handler;
    }
    const handler = this.#byPerformative.get(performative);
    return (
      handler ?? (performative === 'request' && !this.fallback ? this.skills?.unnamed : undefined)
    );
  }

  get fallback(): Handler | undefined {
    return this.#byPerformative.get('*');
  }

  /** @param groups All those that the senders are in, and those above them. */
  useGroups(senders: readonly string[], groups: Group[]): void {
    const parents = new Map(groups.map(({ name, parent }) => [nameKey(name), nameKey(parent)]));
    const memberships = new Map<string, Set<string>>();
    for (const { name, members } of groups) {
      for (const member of members.map(nameKey)) {
        const own = memberships.get(member) ?? new Set();
        memberships.set(member, own);
        for (let key = nameKey(name); key && !own.has(key); key = parents.get(key) ?? '')
          own.add(key);
      }
    }
    for (const sender of senders) this.#memberships.delete(nameKey(sender));
    for (const [sender, own] of memberships) this.#memberships.set(sender, [...own]);
  }
}
