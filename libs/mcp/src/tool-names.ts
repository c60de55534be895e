import { createHash } from 'node:crypto';
import { nameKey } from '@entente/contracts';

/** Models take 64 characters, and hosts put the server's name in front. */
const MAX_LENGTH = 48;
const HASH_LENGTH = 12;
/** With no double underscore and none at an end, a joined name can be read in only one way. */
const PLAIN = /^[a-z\d]+(?:[-_][a-z\d]+)*$/i;

/**
 * `agent__skill`, or where that will not do, what is left of it with `___` and a hash. It depends
 * on no other skill, so it never changes, and no built-in tool has a double underscore.
 */
export function toolName(agent: string, skill: string): string {
  const key = nameKey(agent);
  const joined = `${key.toLowerCase()}__${skill}`;
  if (PLAIN.test(key) && PLAIN.test(skill) && joined.length <= MAX_LENGTH) return joined;
  const hash = createHash('sha256')
    .update(JSON.stringify([key, skill]))
    .digest('hex');
  const room = MAX_LENGTH - HASH_LENGTH - '_____'.length;
  const start = slug(key.toLowerCase()).slice(0, Math.max(room / 2, room - skill.length));
  return `${start}__${slug(skill).slice(0, room - start.length)}___${hash.slice(0, HASH_LENGTH)}`;
}

function slug(name: string): string {
  return name.replace(/[^a-z\d]+/gi, '-').replace(/^-|-$/g, '') || 'x';
}
