// From a JSON Schema to the fields of a form. It judges nothing: the skill checks its own input.
import { isObject } from '@entente/contracts/json';

/** An agent writes its own schema, which may be huge, or refer to itself. */
const MAX_FIELDS = 300;
const MAX_DEPTH = 12;

type Schema = Record<string, unknown>;

export type Shape = { title?: string; description?: string; fallback?: unknown } & (
  | { kind: 'text' | 'number' | 'json' }
  | { kind: 'choice'; options: unknown[] }
  | { kind: 'list'; item: Shape }
  | { kind: 'object'; fields: Property[] }
);

export interface Property {
  name: string;
  shape: Shape;
  isRequired: boolean;
}

/** Whatever has no field of its own is typed as JSON. */
export function shapeOf(root: Schema): Shape {
  let fieldsLeft = MAX_FIELDS;

  /** @param outer The schemas that this one lies within. */
  function read(given: unknown, outer: Schema[]): Shape {
    if (!isObject(given) || outer.includes(given) || outer.length > MAX_DEPTH)
      return { kind: 'json' };
    const { title, description, default: fallback } = given;
    return {
      ...structureOf(given, [...outer, given]),
      ...(typeof title === 'string' && { title }),
      ...(typeof description === 'string' && { description }),
      ...(fallback !== undefined && { fallback }),
    };
  }

  function structureOf(schema: Schema, outer: Schema[]): Shape {
    const { $ref, items, prefixItems, properties, required } = schema;
    if (typeof $ref === 'string') return read(referredTo(root, $ref), outer);
    const options = optionsOf(schema);
    if (options) return { kind: 'choice', options };
    const branches = branchesOf(schema)?.filter((one) => !isObject(one) || one.type !== 'null');
    if (branches && !properties) return read(branches.length === 1 && branches[0], outer);
    const types = [schema.type ?? (properties && 'object')].flat().filter((one) => one !== 'null');
    const type = types.length === 1 && types[0];
    if (type === 'string') return { kind: 'text' };
    if (type === 'number' || type === 'integer') return { kind: 'number' };
    if (type === 'boolean') return { kind: 'choice', options: [true, false] };
    if (type === 'array' && !prefixItems && !Array.isArray(items))
      return { kind: 'list', item: read(items, outer) };
    if (type !== 'object' || !isObject(properties)) return { kind: 'json' };
    const entries = Object.entries(properties);
    if (entries.length > fieldsLeft) return { kind: 'json' };
    fieldsLeft -= entries.length;
    const fields = entries.map(([name, property]) => ({
      name,
      shape: read(property, outer),
      isRequired: Array.isArray(required) && required.includes(name),
    }));
    return { kind: 'object', fields };
  }

  return read(root, []);
}

function branchesOf({ anyOf, oneOf, allOf }: Schema): unknown[] | undefined {
  return [anyOf, oneOf, allOf].find(Array.isArray);
}

/** The values that it allows, if it lists them. */
function optionsOf(schema: Schema): unknown[] | undefined {
  const listed = (one: unknown): unknown[] | undefined => {
    if (!isObject(one)) return undefined;
    if (Array.isArray(one.enum)) return one.enum as unknown[];
    return 'const' in one ? [one.const] : one.type === 'null' ? [null] : undefined;
  };
  const lists = branchesOf({ ...schema, allOf: undefined })?.map(listed) ?? [];
  return listed(schema) ?? (lists.length > 0 && lists.every(Boolean) ? lists.flat() : undefined);
}

/** Only a pointer within the schema is followed. */
function referredTo(root: Schema, reference: string): unknown {
  const [start, ...steps] = reference.split('/');
  if (start !== '#') return undefined;
  return steps
    .map((step) => step.replaceAll('~1', '/').replaceAll('~0', '~'))
    .reduce<unknown>((within, step) => partOf(within, step), root);
}

/** An own property or an item, so that a field may be called "constructor". */
export function partOf(whole: unknown, key: string | number): unknown {
  const has = typeof whole === 'object' && whole !== null && Object.hasOwn(whole, key);
  return has ? (whole as Schema)[key] : undefined;
}
