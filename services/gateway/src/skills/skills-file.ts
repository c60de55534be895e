// Reads the operator's file. Its libraries take long to load, so it is imported only if there is one.
import { readFile } from 'node:fs/promises';
import { DEFAULT_SPACE, MAX_SKILLS, messageOf, nameKey, pathStep } from '@entente/contracts';
import { SKILL_NAME, SKILL_NAME_RULE, type JsonSchema } from '@entente/contracts';
import { fullFormats } from 'ajv-formats/dist/formats.js';
import { Ajv2020, type ErrorObject } from 'ajv/dist/2020.js';
import { isNode, LineCounter, parseDocument } from 'yaml';
import { z } from 'zod';
import { BadInput, WRITTEN_AS } from './arguments.js';
import type { LegacySkill } from './legacy-skills.js';
import { Template } from './template.js';

const MAX_FAULTS_SHOWN = 10;

const TEXT = z.string().trim().min(1);
const SKILLS_FILE = z.strictObject({
  skills: z.array(
    z.strictObject({
      space: TEXT.default(DEFAULT_SPACE),
      agent: TEXT,
      name: TEXT.regex(SKILL_NAME, `must be ${SKILL_NAME_RULE}`),
      description: TEXT,
      input: z.looseObject({ type: z.literal('object'), $async: z.never().optional() }).optional(),
      template: TEXT,
    }),
  ),
});

type Path = readonly PropertyKey[];

/**
 * Throws an error with a `file:line:column` for each fault.
 *
 * @param spaces Those that have legacy agents.
 */
export async function readSkillsFile(file: string, spaces: string[]): Promise<LegacySkill[]> {
  const lineCounter = new LineCounter();
  const text = (await readText(file)).replace(/\r\n?/g, '\n');
  const document = parseDocument(text, { lineCounter, prettyErrors: false });
  const faults: string[] = [];
  const faultAt = (offset: number, message: string): void => {
    const { line, col } = lineCounter.linePos(offset);
    faults.push(`${file}:${line}:${col}: ${message}`);
  };
  const fault = (path: Path, message: string): void => {
    // What is missing has no place of its own, so the nearest thing around it is named.
    const nodes = path.map((_, cut) => document.getIn(path.slice(0, path.length - cut), true));
    const where = path.map(pathStep).join('').slice(1);
    faultAt(nodes.find(isNode)?.range?.[0] ?? 0, where ? `${where}: ${message}` : message);
  };
  const attempt = <T>(path: Path, make: () => T): T | undefined => {
    try {
      return make();
    } catch (error) {
      return void fault(path, messageOf(error));
    }
  };
  const stopAtFaults = (): void => {
    if (faults.length > 0) throw new Error(faults.slice(0, MAX_FAULTS_SHOWN).join('\n'));
  };

  for (const { pos, message } of document.errors) faultAt(pos[0], message);
  stopAtFaults();
  const parsed = attempt([], () => SKILLS_FILE.safeParse(document.toJS()));
  for (const { path, message } of parsed?.error?.issues ?? []) fault(path, message);
  stopAtFaults();

  const ajv = createValidator();
  const namesByAgent = new Map<string, string[]>();
  const skills = parsed!.data!.skills.flatMap((given, index): LegacySkill[] => {
    const at = (field: string): Path => ['skills', index, field];
    const { space, agent, name, description } = given;
    if (!spaces.includes(space)) fault(at('space'), `--space-ports gives ${space} no port`);
    const agentKey = `${space} ${nameKey(agent)}`;
    const names = namesByAgent.get(agentKey) ?? [];
    if (names.includes(nameKey(name))) fault(at('name'), `${agent} has a skill ${name} already`);
    if (names.length === MAX_SKILLS) fault(at('agent'), `an agent may have ${MAX_SKILLS} skills`);
    namesByAgent.set(agentKey, [...names, nameKey(name)]);
    // An argument with no place in the template would be dropped in silence.
    const schema = { type: 'object', ...given.input, additionalProperties: false };
    const check = attempt(at('input'), () => checkerFor(ajv, schema));
    const template = check && attempt(at('template'), () => new Template(given.template, schema));
    return template ? [{ space, agent, name, description, schema, check, template }] : [];
  });
  stopAtFaults();
  return skills;
}

async function readText(file: string): Promise<string> {
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(await readFile(file));
  } catch (cause) {
    throw new Error(`cannot read ${file} (--legacy-skills) as UTF-8: ${messageOf(cause)}`, {
      cause,
    });
  }
}

function createValidator(): Ajv2020 {
  return new Ajv2020({
    formats: fullFormats,
    keywords: [{ keyword: WRITTEN_AS, metaSchema: { const: 'word' } }],
    useDefaults: true,
    ownProperties: true,
    addUsedSchema: false,
    strictTypes: false,
    strictTuples: false,
    logger: false,
  });
}

function checkerFor(ajv: Ajv2020, schema: JsonSchema): LegacySkill['check'] {
  const validate = ajv.compile<Record<string, unknown>>(schema);
  return (input) => {
    if (validate(input)) return input;
    throw toBadInput(validate.errors!.at(-1)!);
  };
}

function toBadInput({ instancePath, params, message = 'is not valid' }: ErrorObject): BadInput {
  const path = instancePath
    .split('/')
    .slice(1)
    .map((step) =>
      /^\d+$/.test(step) ? Number(step) : step.replaceAll('~1', '/').replaceAll('~0', '~'),
    );
  const { missingProperty, additionalProperty, allowedValues } = params as {
    missingProperty?: string;
    additionalProperty?: string;
    allowedValues?: unknown[];
  };
  if (missingProperty !== undefined) return new BadInput([...path, missingProperty], 'is missing');
  if (additionalProperty !== undefined)
    return new BadInput([...path, additionalProperty], 'is not a property that the skill takes');
  return new BadInput(
    path,
    allowedValues ? `must be one of ${JSON.stringify(allowedValues)}` : message,
  );
}
