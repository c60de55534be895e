import type {
  Condition,
  JsonSchema,
  Description as WireDescription,
  ModifyDescriptionRequest,
  Query as WireQuery,
} from '@entente/contracts';
import {
  arrayOf,
  checkBoolean,
  checkOptions,
  checkRecord,
  checkText,
  oneOf,
  recordOf,
  wrongType,
  type Checks,
} from '../checks.js';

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

/** A skill as the directory lists it. One with no schema takes, or gives, anything. */
export interface SkillDescription {
  name: string;
  description: string;
  inputSchema: JsonSchema | undefined;
  outputSchema: JsonSchema | undefined;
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
  skills: SkillDescription[];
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
  /** The name of one of its skills. */
  skill?: Match | undefined;
  status?: Description['status'] | undefined;
  movable?: boolean | undefined;
  verified?: boolean | undefined;
  online?: boolean | undefined;
  attributes?: Record<string, Match> | undefined;
  /** A KQML message that one of its advertisements must unify with. */
  capability?: string | undefined;
}

const DESCRIPTION_FIELDS: Checks<DescriptionDraft> = {
  displayName: checkText,
  type: checkText,
  vendor: checkText,
  version: checkText,
  summary: checkText,
  autonomy: checkText,
  movable: checkBoolean,
  publicKey: checkText,
  advertisements: arrayOf(checkText),
  attributes: recordOf((name, value) => value === null || checkText(name, value)),
};

const QUERY_FIELDS: Checks<Query> = {
  name: checkMatch,
  displayName: checkMatch,
  type: checkMatch,
  vendor: checkMatch,
  version: checkMatch,
  summary: checkMatch,
  autonomy: checkMatch,
  dialect: checkMatch,
  skill: checkMatch,
  status: oneOf('active', 'suspended'),
  movable: checkBoolean,
  verified: checkBoolean,
  online: checkBoolean,
  attributes: recordOf(checkMatch),
  capability: checkText,
};

export function fromWire({ status, updatedAtMs, skills, ...rest }: WireDescription): Description {
  const parsed = (json: string): JsonSchema | undefined =>
    json ? (JSON.parse(json) as JsonSchema) : undefined;
  return {
    ...rest,
    skills: skills.map((skill) => ({
      ...skill,
      inputSchema: parsed(skill.inputSchema),
      outputSchema: parsed(skill.outputSchema),
    })),
    status: status === 'AGENT_STATUS_SUSPENDED' ? 'suspended' : 'active',
    updatedAt: new Date(updatedAtMs),
  };
}

export function checkDescription(draft: DescriptionDraft): DescriptionDraft {
  checkRecord('description', draft);
  const own = Object.keys(draft).find((field) => !Object.hasOwn(DESCRIPTION_FIELDS, field));
  if (own !== undefined)
    throw new TypeError(`a description has no "${own}"; your own fields go in "attributes"`);
  return checkOptions('a description', draft, DESCRIPTION_FIELDS, 'field');
}

export function toModification(draft: DescriptionDraft): Partial<ModifyDescriptionRequest> {
  const { advertisements = [], attributes = {}, movable, ...texts } = checkDescription(draft);
  const entries = Object.entries(attributes);
  const set = entries.filter((entry): entry is [string, string] => entry[1] !== null);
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
  checkOptions('a query', query, QUERY_FIELDS, 'field');
  const { attributes = {}, capability = '', online, ...fields } = query;
  const conditions = [
    ...Object.entries(fields)
      .filter(([, match]) => match !== undefined)
      .map(([field, match]) => conditionOf(field.replace('displayName', 'display_name'), match)),
    ...Object.entries(attributes).map(([name, match]) => conditionOf(`attributes.${name}`, match)),
  ];
  return { conditions, capability, online };
}

function conditionOf(field: string, match: Match | boolean): Condition {
  return typeof match === 'object' ? { field, ...match } : { field, equals: String(match) };
}

function checkMatch(name: string, match: unknown): void {
  if (typeof match === 'string') return void checkText(name, match);
  if (
    typeof match !== 'object' ||
    Object.values(match ?? {}).filter((one) => one !== undefined).length !== 1
  )
    throw wrongType(name, "a string, { prefix: 'text' } or { present: true }", match);
  checkOptions(`"${name}"`, match!, { prefix: checkText, present: checkBoolean }, 'field');
}
