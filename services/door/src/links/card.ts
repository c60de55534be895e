// What the directory says of a link. It is taken from the agent's card, and has no address.
import type { AgentCard } from '@a2a-js/sdk';
import { hasCode, MAX_SKILLS, nameKey, retrying, type Skill } from '@entente/contracts';
import type { LinkDeps } from './deps.js';

const MAX_NAME_LENGTH = 128;
const MAX_TEXT_LENGTH = 1000;
const LISTED_WITHIN_MS = 5000;

/** Returns the names of the skills that are listed. */
export async function describeLink(
  { directory }: LinkDeps,
  name: string,
  card: AgentCard,
): Promise<string[]> {
  const signal = AbortSignal.timeout(LISTED_WITHIN_MS);
  const about = {
    displayName: cut(card.name, MAX_NAME_LENGTH),
    version: cut(card.version, MAX_NAME_LENGTH),
    vendor: cut(card.provider?.organization ?? '', MAX_NAME_LENGTH),
  };
  // Where the description has no room for all that the card says, its texts are cut further.
  for (let length = MAX_TEXT_LENGTH; ; length = Math.floor(length / 4)) {
    const skills = skillsOf(card, length);
    const change = { name, ...about, summary: cut(card.description, length), skills: { skills } };
    try {
      await retrying(signal, () => directory.modifyDescription(change), {
        isRetryable: (error) => hasCode(error, 'UNAVAILABLE', 'NOT_FOUND'),
      });
      return skills.map((skill) => skill.name);
    } catch (error) {
      if (length === 0 || !hasCode(error, 'RESOURCE_EXHAUSTED')) throw error;
    }
  }
}

function skillsOf({ skills }: AgentCard, length: number): Skill[] {
  const byKey = new Map<string, Skill>();
  for (const { id, name, description } of skills) {
    if (!id || id.length > MAX_NAME_LENGTH || /[\p{Cc}\p{Cs}]/u.test(id)) continue;
    const skill = { name: id, description: cut(description || name, length) };
    byKey.set(nameKey(id), { ...skill, inputSchema: '', outputSchema: '' });
  }
  return [...byKey.values()].slice(0, MAX_SKILLS);
}

function cut(text: string, length: number): string {
  return text.slice(0, length).toWellFormed();
}
