// From a skill's JSON Schemas to a tool's. A client refuses a whole list over one tool that it
// cannot read, so whatever an agent has declared must come out as something that all can.
import type { JsonSchema } from '@entente/contracts';
import { CfWorkerJsonSchemaValidator } from '@modelcontextprotocol/server/validators/cf-worker';
import { z } from 'zod';

export const KEY_ARGUMENT = 'idempotency_key';

export const idempotencyKey = z
  .string()
  .min(1)
  .max(200)
  .describe(
    'Optional. A new unique string, such as a UUID. Repeating the call with the same key does not do the work twice.',
  );

const { $schema: _, ...KEY_SCHEMA } = z.toJSONSchema(idempotencyKey);

/** An object to which one more property can be added, and which models take at the top level. */
const extensible = z
  .looseObject({
    type: z.literal('object'),
    properties: z.record(z.string(), z.looseObject({})).optional(),
    required: z.array(z.string()).optional(),
  })
  .refine(({ properties = {} }) => !(KEY_ARGUMENT in properties))
  .refine((schema) =>
    ['$ref', 'allOf', 'anyOf', 'oneOf', 'not', 'propertyNames', 'maxProperties'].every(
      (keyword) => !(keyword in schema),
    ),
  );

/** The directory has seen that it is an object, or empty. */
export function schemaIn(text: string): JsonSchema | undefined {
  return text ? (JSON.parse(text) as JsonSchema) : undefined;
}

export interface ToolInput {
  schema: JsonSchema & { type: 'object' };
  /** The skill's input is the argument `content`, and not the arguments themselves. */
  isWrapped: boolean;
}

export function toolInput(input: JsonSchema | undefined): ToolInput {
  if (extensible.safeParse(input).success) {
    const properties = { ...(input!.properties as object), [KEY_ARGUMENT]: KEY_SCHEMA };
    return { schema: { ...input, type: 'object', properties }, isWrapped: false };
  }
  const anything = { description: 'What to send: text, or any JSON value.' };
  const { $schema: _, $id: __, $defs, ...content } = moved(input ?? anything);
  const schema = {
    type: 'object' as const,
    properties: { content, [KEY_ARGUMENT]: KEY_SCHEMA },
    required: input ? ['content'] : [],
    additionalProperties: false,
    ...($defs !== undefined && { $defs }),
  };
  return { schema, isWrapped: true };
}

/** Points a schema's references to itself at its new place. Its `$defs` stay at the top. */
function moved(schema: JsonSchema): JsonSchema {
  const text = JSON.stringify(schema, (key, value: unknown) =>
    key === '$ref' && typeof value === 'string'
      ? value.replace(/^#(?=$|\/(?!\$defs\/))/, '#/properties/content')
      : value,
  );
  return JSON.parse(text) as JsonSchema;
}

const MAX_DEPTH = 12;
const jsonType = z.enum(['object', 'array', 'string', 'number', 'integer', 'boolean', 'null']);
const orNothing = <T extends z.ZodType>(type: T): z.ZodType<z.output<T> | undefined> =>
  type.optional().catch(undefined);
const scalar = z.union([z.string(), z.number(), z.boolean(), z.null()]);
const keywords = z.object({
  description: orNothing(z.string()),
  type: orNothing(z.union([jsonType, z.array(jsonType).min(1)])),
  const: orNothing(scalar),
  enum: orNothing(z.array(scalar).min(1)),
  required: orNothing(z.array(z.string())),
  properties: orNothing(z.record(z.string(), z.unknown())),
  items: orNothing(z.looseObject({})),
  prefixItems: orNothing(z.unknown()),
  anyOf: orNothing(z.array(z.unknown()).min(1)),
  oneOf: orNothing(z.array(z.unknown()).min(1)),
});

/**
 * The shape of what a schema allows, in the keywords that every draft reads alike. Clients compile
 * an output schema and hold results to it, each by a draft of its own.
 */
export function outline(schema: unknown, depth = 0): JsonSchema {
  const { data } = keywords.safeParse(schema);
  if (!data || depth > MAX_DEPTH) return {};
  const { properties, items, prefixItems, anyOf, oneOf, ...plain } = data;
  const inner = (part: unknown): JsonSchema => outline(part, depth + 1);
  const all = {
    ...plain,
    properties:
      properties &&
      Object.fromEntries(Object.entries(properties).map(([name, part]) => [name, inner(part)])),
    items: items && !prefixItems ? inner(items) : undefined,
    anyOf: (anyOf ?? oneOf)?.map(inner),
  };
  return Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined));
}

/** This validator keeps nothing and generates no code. An outline has no patterns to run. */
export function fits(value: unknown, shape: JsonSchema): boolean {
  return new CfWorkerJsonSchemaValidator().getValidator(structuredClone(shape))(value).valid;
}
