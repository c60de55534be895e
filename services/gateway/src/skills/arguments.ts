// A caller's arguments as KQML. Text becomes a string, and a keyword or a package's symbol can come
// only from the operator's schema.
import { issuesText, StatusError, type JsonSchema } from '@entente/contracts';
import { isWord, type Expression } from '@entente/kqml';

/** On a schema of strings, `word` has them written without quotes. */
export const WRITTEN_AS = 'x-kqml';
/** No number, keyword, variable, package or reader macro begins so. */
const PLAIN_WORD = /^[a-z][\w-]*$/i;
const MAX_DEPTH = 32;

type Path = readonly (string | number)[];

/** Its message says where in the input the fault is. */
export class BadInput extends StatusError {
  constructor(path: Path, message: string) {
    super('INVALID_ARGUMENT', issuesText('input', [{ path, message }]));
  }
}

export function propertiesOf(schema: JsonSchema): Record<string, JsonSchema> {
  return (schema.properties ?? {}) as Record<string, JsonSchema>;
}

/** Exactly one element, for a JSON value that has passed the schema. */
export function toElement(value: unknown, schema: JsonSchema, path: Path): Expression {
  if (path.length > MAX_DEPTH) throw new BadInput(path.slice(0, 1), 'nests too deeply');
  if (typeof value === 'string')
    return schema[WRITTEN_AS] ? toWord(value, schema, path) : { string: value };
  if (typeof value === 'number') return toNumber(value, path);
  if (typeof value !== 'object' || value === null) return value ? 't' : 'nil';
  if (!Array.isArray(value)) return toPropertyList(value as JsonSchema, schema, path);
  const { prefixItems = [], items = {} } = schema as {
    prefixItems?: JsonSchema[];
    items?: JsonSchema;
  };
  return value.map((item, at) => toElement(item, prefixItems[at] ?? items, [...path, at]));
}

function toWord(text: string, schema: JsonSchema, path: Path): string {
  if (schema.enum ? isWord(text) : PLAIN_WORD.test(text)) return text;
  throw new BadInput(path, 'must be one word: a letter, and then letters, digits, "_" and "-"');
}

function toNumber(number: number, path: Path): string {
  if (Math.abs(number) <= Number.MAX_SAFE_INTEGER) return String(number);
  throw new BadInput(path, 'is too large to be passed on exactly');
}

function toPropertyList(object: JsonSchema, schema: JsonSchema, path: Path): Expression {
  const properties = propertiesOf(schema);
  for (const key of Object.keys(object))
    if (!Object.hasOwn(properties, key) || !isWord(`:${key}`))
      throw new BadInput([...path, key], 'is not a property that the skill takes');
  return Object.keys(properties)
    .filter((key) => Object.hasOwn(object, key))
    .flatMap((key) => [`:${key}`, toElement(object[key], properties[key]!, [...path, key])]);
}
