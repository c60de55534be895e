// The skills that an operator has declared for legacy agents. The gateway alone knows them: every
// dialect reads its agents' mail through `skillsReader`, and `listing.ts` tells the directory.
import { hasPerformative, isSkillsOnly, nameKey, skillInput, skillOf } from '@entente/contracts';
import {
  partsOf,
  StatusError,
  whyNoSkill,
  type Envelope,
  type JsonSchema,
} from '@entente/contracts';
import { Refusal } from '../shared/refusals.js';
import type { Template } from './template.js';

export interface LegacySkill {
  space: string;
  agent: string;
  name: string;
  description: string;
  schema: JsonSchema;
  /** Gives the arguments with their defaults, or throws `BadInput`. */
  check(input: unknown): Record<string, unknown>;
  template: Template;
}

/** Those of one space. */
export class LegacySkills {
  readonly #byAgent = new Map<string, LegacySkill[]>();

  constructor(skills: LegacySkill[] = []) {
    for (const skill of skills)
      this.#byAgent.set(nameKey(skill.agent), [...this.of(skill.agent), skill]);
  }

  get agents(): string[] {
    return [...this.#byAgent.values()].map(([first]) => first!.agent);
  }

  of(agent: string): LegacySkill[] {
    return this.#byAgent.get(nameKey(agent)) ?? [];
  }

  /** What the agent is to get: the same envelope, unless it calls a skill. Throws a `Refusal`. */
  fill(agent: string, envelope: Envelope): Envelope {
    if (envelope.parameters.length === 0) return envelope;
    const [wanted, skills] = [skillOf(envelope), this.of(agent)];
    if (!isSkillsOnly(envelope) && (wanted === undefined || skills.length === 0)) return envelope;
    const skill = skills.find(({ name }) =>
      wanted === undefined ? skills.length === 1 : nameKey(name) === nameKey(wanted),
    );
    if (!skill)
      throw new Refusal(
        whyNoSkill(
          agent,
          wanted,
          skills.map(({ name }) => name),
        ),
      );
    // A proxy may have let it through for its performative, or as an answer, so it must not become more.
    const isCall = hasPerformative(envelope, 'request', skill.template.performative.toLowerCase());
    if (!isCall || envelope.inReplyTo)
      throw new Refusal(`call the skill ${skill.name} with a request that answers nothing`);
    const parts = partsOf(envelope);
    if (parts.length > 1 || parts.some(({ bytes, url }) => bytes ?? url))
      throw new Refusal(`the skill ${skill.name} takes its arguments in one part, and no files`);
    try {
      const input = skill.check(skillInput(envelope.content, skill.schema));
      const { performative, content, language, ontology, parameters } = skill.template.fill(input);
      const filled = { performative, content, language, ontology, parameters };
      return { ...envelope, ...filled, layout: '' };
    } catch (error) {
      // A schema that refers to itself runs out of stack on input that is deep enough.
      if (!(error instanceof StatusError || error instanceof RangeError)) throw error;
      throw new Refusal(`bad input for the skill ${skill.name}: ${error.message}`);
    }
  }
}
