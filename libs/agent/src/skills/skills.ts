import { MAX_SKILLS, nameKey, skillOf, toStatusError, whyNoSkill } from '@entente/contracts';
import type { Envelope, JsonSchema, Skill as Listed } from '@entente/contracts';
import { checkFunction } from '../checks.js';
import type { Directory } from '../directory/directory.js';
import type { Handler, SkillRoutes } from '../handling/routes.js';
import { NO_REPLY } from '../messages/draft.js';
import type { Session } from '../session/session.js';
import { checked, refuse, type AnyHandler } from './checked.js';
import { toListed } from './declaration.js';
import type { Skill } from './types.js';

/** Others, such as `cfp`, `forward` and `discard`, keep their own meaning whatever they name. */
const CALLS = /^(request|tell|achieve|ask-.*|stream-.*)$/;

/** The agent's skills: which handler serves each, and what the directory lists. */
export class Skills implements SkillRoutes {
  readonly #byKey = new Map<string, { listed: Listed; handler: Handler }>();
  #isDeclared = false;
  #lastChange: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly session: Session,
    private readonly directory: Directory,
  ) {}

  /** Replaces any of that name. `toHandler` makes what the dispatcher calls. */
  add<Context>(
    skill: Skill,
    given: AnyHandler<Context>,
    toHandler: (handler: AnyHandler<Context>) => Handler,
  ): void {
    const listed = toListed(skill);
    checkFunction('handler', given);
    const key = nameKey(listed.name);
    if (this.#byKey.size >= MAX_SKILLS && !this.#byKey.has(key))
      throw new RangeError(`an agent may have ${MAX_SKILLS} skills`);
    const inputSchema = JSON.parse(listed.inputSchema || '{}') as JsonSchema;
    this.#byKey.set(key, { listed, handler: toHandler(checked(skill, inputSchema, given)) });
    if (this.#isDeclared)
      this.#list().catch((error: unknown) => this.session.report(toStatusError(error)));
  }

  named(envelope: Envelope, performative: string): Handler | undefined {
    const name = this.#byKey.size > 0 && CALLS.test(performative) ? skillOf(envelope) : undefined;
    if (name === undefined) return undefined;
    return this.#byKey.get(nameKey(name))?.handler ?? this.#refuse;
  }

  get unnamed(): Handler | undefined {
    return this.#byKey.size > 1 ? this.#refuse : [...this.#byKey.values()][0]?.handler;
  }

  /** Replaces those of an earlier run. An agent that has none does not wait for the directory. */
  async declare(): Promise<void> {
    if (this.#isDeclared) return;
    this.#isDeclared = true;
    if (this.#byKey.size === 0) return void this.#list().catch(() => {});
    await this.#list().catch((error: unknown) => {
      this.#isDeclared = false;
      throw error;
    });
  }

  /** One at a time, so that the directory ends up with the last word. */
  #list(): Promise<void> {
    const change = this.#lastChange.then(() => this.directory.setSkills(this.#listed));
    this.#lastChange = change.catch(() => {});
    return change;
  }

  get #listed(): Listed[] {
    return [...this.#byKey.values()].map(({ listed }) => listed);
  }

  /** Mail that many get may be meant for another. */
  readonly #refuse: Handler = (message) => {
    if (message.addressing !== 'direct') return NO_REPLY;
    const names = this.#listed.map(({ name }) => name);
    return refuse(message, whyNoSkill(this.session.name, message.skill, names));
  };
}
