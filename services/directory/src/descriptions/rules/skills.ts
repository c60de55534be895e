import { checkName, invalid, isObject, MAX_SKILLS, messageOf, nameKey } from '@entente/contracts';
import { overLimit, shown, type Skill } from '@entente/contracts';

/** Whoever lists a skill walks its schemas, perhaps by recursion. */
const MAX_SCHEMA_DEPTH = 64;

/** Gives the skills as they are stored. Their size counts towards the description's. */
export function checkSkills(given: Partial<Skill>[]): Skill[] {
  if (given.length > MAX_SKILLS) throw overLimit(`a description may have ${MAX_SKILLS} skills`);
  const keys = new Set<string>();
  return given.map(({ name = '', description = '', inputSchema = '', outputSchema = '' }) => {
    checkName("the skill's name", name);
    if (keys.has(nameKey(name))) throw invalid(`two skills are named ${shown(name)}`);
    keys.add(nameKey(name));
    checkSchema(`the input schema of ${shown(name)}`, inputSchema);
    checkSchema(`the output schema of ${shown(name)}`, outputSchema);
    return { name, description, inputSchema, outputSchema };
  });
}

function checkSchema(what: string, json: string): void {
  if (json === '') return;
  let schema: unknown;
  try {
    schema = JSON.parse(json);
  } catch (error) {
    throw invalid(`${what} is not JSON: ${messageOf(error)}`);
  }
  if (!isObject(schema)) throw invalid(`${what} is not a JSON object`);
  if (isDeeperThan(MAX_SCHEMA_DEPTH, schema))
    throw overLimit(`${what} nests deeper than ${MAX_SCHEMA_DEPTH}`);
}

function isDeeperThan(depth: number, value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  return depth === 0 || Object.values(value).some((inner) => isDeeperThan(depth - 1, inner));
}
