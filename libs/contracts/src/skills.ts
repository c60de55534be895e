/// <reference lib="es2024.string" />
// How a message calls a skill. The SDK serves its agents' skills, and the gateway those of legacy ones.
import { invalid, shown } from './checks.js';
import { findParameter, kqmlValue, textValue, valueText } from './envelope.js';
import type { Envelope, Parameter, Value } from './generated/types.js';
import { isObject, spoilLongNumbers } from './json.js';

export type JsonSchema = Record<string, unknown>;

/** For one agent. */
export const MAX_SKILLS = 100;
const MAX_ISSUES_TOLD = 5;
const MAX_ISSUE_LENGTH = 300;
const MAX_REFUSAL_LENGTH = (MAX_ISSUES_TOLD + 1) * MAX_ISSUE_LENGTH;
const PATH_STEP = /\.[\w$]+|\[\d+\]|\["(?:[^"\\]|\\.)*"\]/g;

/** A name that serves as a KQML word and as the name of an MCP tool. */
export const SKILL_NAME = /^[a-z][\w-]{0,63}$/i;
export const SKILL_NAME_RULE = 'a letter and then up to 63 letters, digits, "_" and "-"';

/** On an outsider's request: a legacy agent gets it as one of its declared skills, or not at all. */
export const SKILLS_ONLY: Parameter = { name: 'x-skills-only', value: kqmlValue('t') };

export function skillParameter(name: string): Parameter {
  return { name: 'skill', value: textValue(name) };
}

export function skillOf(envelope: Envelope): string | undefined {
  const value = envelope.parameters.length > 0 ? findParameter(envelope, 'skill') : undefined;
  return value && valueText(value);
}

export function isSkillsOnly(envelope: Envelope): boolean {
  return findParameter(envelope, SKILLS_ONLY.name) !== undefined;
}

/**
 * What a skill's schema is to judge. Many callers can write only text, so where the schema takes
 * none, text is read as JSON, or else as the one string that the schema requires.
 *
 * @throws INVALID_ARGUMENT for a number that the skill would get rounded.
 */
export function skillInput(content: Value | null, schema: JsonSchema): unknown {
  if (content?.json !== undefined) return parseExactly(content.json);
  if (content?.data !== undefined) return content.data;
  if (!content) return schema.type === 'object' ? {} : undefined;
  const text = valueText(content);
  if (takesText(schema)) return text;
  const parsed = parseOrUndefined(text);
  const property = soleTextProperty(schema);
  if (property !== undefined && !isObject(parsed)) return { [property]: text };
  return parsed === undefined ? text : parseExactly(text);
}

function parseExactly(json: string): unknown {
  const spoiled = spoilLongNumbers(json);
  const value: unknown = JSON.parse(spoiled);
  const path = spoiled === json ? undefined : pathToSpoiled(value);
  if (!path) return value;
  throw invalid(issuesText('input', [{ path, message: 'is too long to be exact; send a string' }]));
}

function pathToSpoiled(value: unknown): PropertyKey[] | undefined {
  if (typeof value !== 'object' || value === null) return value === Infinity ? [] : undefined;
  for (const [key, inner] of Array.isArray(value) ? value.entries() : Object.entries(value)) {
    const path = pathToSpoiled(inner);
    if (path) return [key, ...path];
  }
  return undefined;
}

function takesText(schema: unknown): boolean {
  const { type, anyOf, oneOf, allOf, $ref, properties } = (schema ?? {}) as JsonSchema;
  if (type !== undefined) return [type].flat().includes('string');
  const choices = anyOf ?? oneOf;
  if (Array.isArray(choices)) return choices.some(takesText);
  return Array.isArray(allOf) ? allOf.every(takesText) : !$ref && !properties;
}

function soleTextProperty({ properties = {}, required }: JsonSchema): string | undefined {
  const schemas = properties as JsonSchema;
  const names = Array.isArray(required) && required.length > 0 ? required : Object.keys(schemas);
  const [name] = names as string[];
  return names.length === 1 && takesText(schemas[name!]) ? name : undefined;
}

function parseOrUndefined(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Why a message is for none of an agent's skills. */
export function whyNoSkill(agent: string, wanted: string | undefined, names: string[]): string {
  if (names.length === 0) return `${agent} serves outside callers only by its skills, and has none`;
  const has = `its skills are ${names.join(', ')}`;
  return wanted === undefined
    ? `name one of the skills of ${agent}; ${has}`
    : `${agent} has no skill ${shown(wanted)}; ${has}`;
}

export interface SchemaIssue {
  path: readonly PropertyKey[];
  message: string;
}

/** Such as `input.items[2].grams: must be a number`. */
export function issuesText(root: string, issues: readonly SchemaIssue[]): string {
  const told = issues
    .slice(0, MAX_ISSUES_TOLD)
    .map(({ path, message }) => `${root}${path.map(pathStep).join('')}: ${message}`)
    .map((text) => text.slice(0, MAX_ISSUE_LENGTH).toWellFormed());
  if (issues.length > told.length) told.push(`and ${issues.length - told.length} more`);
  return told.join('; ');
}

/** Reads back what `issuesText` has written within a refusal. */
export function issuesIn(
  root: string,
  text: string,
): { path: (string | number)[]; message: string }[] {
  const issue = new RegExp(`[:;] ${root}((?:${PATH_STEP.source})*): `, 'g');
  const found = [...text.slice(0, MAX_REFUSAL_LENGTH).matchAll(issue)];
  return found.map(({ 0: lead, 1: steps, index }, at) => ({
    path: [...steps!.matchAll(PATH_STEP)].map(([step]) =>
      step.startsWith('.') ? step.slice(1) : (parseOrUndefined(step.slice(1, -1)) as string),
    ),
    message: text.slice(index + lead.length, found[at + 1]?.index).replace(/; and \d+ more$/, ''),
  }));
}

export function pathStep(key: PropertyKey): string {
  if (typeof key !== 'string') return `[${String(key)}]`;
  return /^[a-z_$][\w$]*$/i.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`;
}
