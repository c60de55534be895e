// A skill as a program declares it, checked and turned into what the directory lists.
import { messageOf, SKILL_NAME, SKILL_NAME_RULE } from '@entente/contracts';
import type { JsonSchema, Skill as Listed } from '@entente/contracts';
import type { StandardJSONSchemaV1, StandardSchemaV1 } from '@standard-schema/spec';
import { checkOptions, checkRecord, checkText, wrongType, type Checks } from '../checks.js';
import { toJson } from '../messages/content.js';
import type { Skill } from './types.js';

const SKILL_FIELDS: Checks<Skill> = {
  name: checkText,
  description: checkText,
  input: checkSchema,
  output: checkSchema,
  inputSchema: checkRecord,
  outputSchema: checkRecord,
};

export function toListed(skill: Skill): Listed {
  const { name, description } = checkOptions('a skill', skill, SKILL_FIELDS, 'field');
  if (!SKILL_NAME.test(checkText('name', name)))
    throw new TypeError(`a skill's name is ${SKILL_NAME_RULE}, unlike ${JSON.stringify(name)}`);
  if (checkText('description', description).trim() === '')
    throw new TypeError(`the skill ${name} needs a description, by which callers choose it`);
  const [inputSchema, outputSchema] = (['input', 'output'] as const).map((side) => {
    const schema = jsonSchemaOf(skill, side);
    return schema ? toJson(`${side}Schema`, schema) : '';
  }) as [string, string];
  return { name, description, inputSchema, outputSchema };
}

function jsonSchemaOf(skill: Skill, side: 'input' | 'output'): JsonSchema | undefined {
  const [schema, given] = [skill[side], skill[`${side}Schema`]];
  if (given && !schema)
    throw new TypeError(
      `the skill ${skill.name} has no "${side}" to check what its ${side}Schema says`,
    );
  if (given || !schema) return given;
  const { jsonSchema, vendor } = schema['~standard'] as Partial<StandardJSONSchemaV1.Props>;
  const fault = `the ${side} of the skill ${skill.name} has no JSON Schema; give one as "${side}Schema"`;
  if (!jsonSchema) throw new TypeError(`${fault}, since this schema of ${vendor} cannot make it`);
  try {
    return jsonSchema[side]({ target: 'draft-2020-12' });
  } catch (cause) {
    throw new TypeError(`${fault}: ${messageOf(cause)}`, { cause });
  }
}

function checkSchema(name: string, schema: unknown): void {
  if (typeof (schema as Partial<StandardSchemaV1> | null)?.['~standard']?.validate !== 'function')
    throw wrongType(name, "a Standard Schema, such as zod's", schema);
}
