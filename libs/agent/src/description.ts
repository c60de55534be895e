import type {
  Condition,
  Description as WireDescription,
  ModifyDescriptionRequest,
  Query as WireQuery,
} from '@entente/contracts';

/** What an agent says of itself. */
export interface DescriptionDraft {
  displayName?: string | undefined;
  type?: string | undefined;
  vendor?: string | undefined;
  version?: string | undefined;
  summary?: string | undefined;
  /** How far it acts by itself, in your own words. */
  autonomy?: string | undefined;
  /** It may be stopped by `move`, to be continued in another process. */
  movable?: boolean | undefined;
  /** Ignored in secure mode, where the directory gives the key of its name. */
  publicKey?: string | undefined;
  /** Templates of the KQML messages that it handles. They are added to those that it has. */
  advertisements?: string[] | undefined;
  /** In a change, `null` removes one. */
  attributes?: Record<string, string | null> | undefined;
}

/** An entry in the directory. */
export interface Description {
  name: string;
  displayName: string;
  type: string;
  vendor: string;
  version: string;
  summary: string;
  autonomy: string;
  movable: boolean;
  publicKey: string;
  advertisements: string[];
  attributes: Record<string, string>;
  status: 'active' | 'suspended';
  online: boolean;
  updatedAt: Date;
  /** It belongs to the holder of a verifiable name. */
  verified: boolean;
  /** `trips` or `casa` for a legacy agent, or empty. */
  dialect: string;
  locators: { inbox: string; protocol: string }[];
  /** Empty, unless it is a parent directory's: then the addresses that it came through. */
  via: string[];
}

/** A string must be equal. */
export type Match = string | { prefix: string } | { present: boolean };

/** An agent matches if all that is given holds for it. */
export interface Query {
  name?: Match | undefined;
  displayName?: Match | undefined;
  type?: Match | undefined;
  vendor?: Match | undefined;
  version?: Match | undefined;
  summary?: Match | undefined;
  autonomy?: Match | undefined;
  dialect?: Match | undefined;
  status?: Description['status'] | undefined;
  movable?: boolean | undefined;
  verified?: boolean | undefined;
  online?: boolean | undefined;
  attributes?: Record<string, Match> | undefined;
  /** A KQML message that one of its advertisements must unify with. */
  capability?: string | undefined;
}

const TEXT_FIELDS = new Set(
  'displayName type vendor version summary autonomy publicKey'.split(' '),
);

export function fromWire({ status, updatedAtMs, ...rest }: WireDescription): Description {
  return {
    ...rest,
    status: status === 'AGENT_STATUS_SUSPENDED' ? 'suspended' : 'active',
    updatedAt: new Date(updatedAtMs),
  };
}

/** The wire would drop a misspelled field, or turn a wrong value into something else, in silence. */
export function toModification(draft: DescriptionDraft): Partial<ModifyDescriptionRequest> {
  const {
    advertisements = [],
    attributes = {},
    movable,
    ...texts
  } = checkObject('a description', draft);
  for (const [field, value] of Object.entries(texts)) {
    if (!TEXT_FIELDS.has(field))
      throw new TypeError(`a description has no "${field}"; your own fields go in "attributes"`);
    if (value !== undefined) checkType(field, value, 'string');
  }
  if (movable !== undefined) checkType('movable', movable, 'boolean');
  if (!Array.isArray(advertisements)) throw new TypeError('"advertisements" must be an array');
  for (const template of advertisements) checkType('advertisements', template, 'string');
  const entries = Object.entries(checkObject('"attributes"', attributes));
  const set = entries.filter((entry): entry is [string, string] => entry[1] !== null);
  for (const [name, value] of set) checkType(`attributes.${name}`, value, 'string');
  return {
    ...texts,
    movable,
    addAdvertisements: advertisements,
    setAttributes: Object.fromEntries(set),
    removeAttributes: entries.filter(([, value]) => value === null).map(([name]) => name),
  };
}

export function toWire(draft: DescriptionDraft): WireDescription {
  const { addAdvertisements, setAttributes } = toModification(draft);
  return {
    ...draft,
    advertisements: addAdvertisements,
    attributes: setAttributes,
  } as WireDescription;
}

export function toWireQuery(query: Query): WireQuery {
  const { attributes = {}, capability = '', online, ...fields } = checkObject('a query', query);
  checkType('capability', capability, 'string');
  if (online !== undefined) checkType('online', online, 'boolean');
  const conditions = [
    ...Object.entries(fields)
      .filter(([, match]) => match !== undefined)
      .map(([field, match]) => conditionOf(field.replace('displayName', 'display_name'), match)),
    ...Object.entries(checkObject('"attributes"', attributes)).map(([name, match]) =>
      conditionOf(`attributes.${name}`, match),
    ),
  ];
  return { conditions, capability, online };
}

function conditionOf(field: string, match: Match | boolean): Condition {
  if (typeof match === 'string' || typeof match === 'boolean')
    return { field, equals: String(match) };
  const { prefix, present } = Object(match) as { prefix?: unknown; present?: unknown };
  if (typeof prefix === 'string') return { field, prefix };
  if (typeof present === 'boolean') return { field, present };
  throw new TypeError(`"${field}" must be a string, { prefix: 'text' } or { present: true }`);
}

function checkObject<T>(what: string, value: T): T {
  if (typeof value === 'object' && value !== null && !Array.isArray(value)) return value;
  throw new TypeError(`${what} must be an object`);
}

function checkType(field: string, value: unknown, type: string): void {
  if (typeof value !== type)
    throw new TypeError(`"${field}" must be of type ${type}, not ${typeof value}`);
}
