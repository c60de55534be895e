// The tools by which a model finds out whom to ask, and how.
import { invalid, LINK_DIALECT, shown, StatusError, type Skill } from '@entente/contracts';
import { z } from 'zod';
import type { Offer } from './caller.js';
import { clipped, MAX_TEXT_LENGTH, pageOf } from './paging.js';
import { schemaIn } from './schemas.js';
import { toolName } from './tool-names.js';
import { defineTool, jsonResult, promptly } from './tool.js';

const AGENTS_PER_PAGE = 20;
const MAX_OFFSET = 1000;
const SKILLS_PER_AGENT = 10;
const MAX_SUMMARY_LENGTH = 200;
const MAX_WORDS = 16;
/** They would match nearly everything. */
const COMMON_WORDS = new Set('a an and can for in is of on or that the to who with'.split(' '));

const searchAgents = defineTool(
  {
    name: 'search_agents',
    title: 'Find agents',
    description:
      'Finds the agents that you can ask, best match first, with their skills. Leave out the query to list them all. An agent that is not online still takes requests, and answers when it is back. Then call a skill by its tool, or call ask_agent.',
    annotations: { readOnlyHint: true },
  },
  {
    query: z
      .string()
      .max(1000)
      .default('')
      .describe("Keywords, any of which may be in an agent's name, summary or skills."),
    offset: z
      .int()
      .min(0)
      .max(MAX_OFFSET)
      .default(0)
      .describe('The next_offset of the previous call.'),
  },
  async ({ query, offset }, { agents, signal }) => {
    const words = wordsOf(query);
    const { best, total } = await promptly(signal, (options) =>
      bestOf(agents.list(options), words, offset + AGENTS_PER_PAGE),
    );
    let room = MAX_TEXT_LENGTH;
    const page = best
      .slice(offset)
      .filter((one, index) => (room -= JSON.stringify(one).length) >= 0 || index === 0);
    const next = offset + page.length;
    if (total === 0 && words.length > 0)
      return jsonResult({ agents: [], total, note: 'None matches. Try other words, or no query.' });
    if (next >= total) return jsonResult({ agents: page, total });
    return jsonResult({
      agents: page,
      total,
      ...(next > MAX_OFFSET
        ? { note: 'This list was cut. Narrow the query to see others.' }
        : {
            next_offset: next,
            note: `This list was cut. To read on, repeat with offset ${next}.`,
          }),
    });
  },
);

const describeAgent = defineTool(
  {
    name: 'describe_agent',
    title: 'Describe an agent',
    description:
      'Returns all that one agent says of itself, as JSON: its skills with their input and output schemas, and any KQML messages that it advertises. Use it before ask_agent if you are unsure what to send.',
    annotations: { readOnlyHint: true },
  },
  {
    name: z.string().min(1).describe("The agent's name."),
    offset: z.int().min(0).default(0).describe('Where to read on, if the last result was cut.'),
  },
  async ({ name, offset }, { agents, signal }) => {
    const offer = await promptly(signal, (options) => agents.find(name, options));
    if (!offer)
      throw new StatusError('NOT_FOUND', `no agent ${shown(name)} is listed; try search_agents`);
    const { blocks, next, total } = pageOf([{ text: JSON.stringify(detailsOf(offer)) }], offset);
    if (offset >= total) throw invalid(`the offset ${offset} is past the end, ${total}`);
    const text = `This was cut: it is ${offset} to ${next} of ${total}. To read on, repeat with offset ${next}.`;
    return { content: next === undefined ? blocks : [...blocks, { type: 'text', text }] };
  },
);

export const AGENT_TOOLS = [searchAgents, describeAgent];

function wordsOf(query: string): string[] {
  const words = [...new Set(query.toLowerCase().match(/[\p{L}\p{M}\p{N}]+/gu))];
  const telling = words.filter((word) => !COMMON_WORDS.has(word));
  return (telling.length > 0 ? telling : words)
    .slice(0, MAX_WORDS)
    .map((word) => word.replace(/(?<=...)s$/, ''));
}

function matches(words: string[], texts: (string | undefined)[]): number {
  const text = texts.join('\n').toLowerCase();
  return words.filter((word) => text.includes(word)).length;
}

function skillTexts({ name, description }: Skill): string[] {
  return [name, description];
}

/** Holds only as many as are wanted, however many there are. Equals stay in the order of their names. */
async function bestOf(
  offers: AsyncIterable<Offer>,
  words: string[],
  count: number,
): Promise<{ best: object[]; total: number }> {
  const best: { score: number; summary: object }[] = [];
  let total = 0;
  for await (const offer of offers) {
    const { name, displayName, type, summary, skills = [], advertisements = [] } = offer;
    const texts = [
      name,
      displayName,
      type,
      summary,
      ...skills.flatMap(skillTexts),
      ...advertisements,
    ];
    const score = matches(words, texts) + matches(words, [name]);
    if (score === 0 && words.length > 0) continue;
    total++;
    const place = best.findLastIndex((other) => other.score >= score) + 1;
    if (place >= count) continue;
    best.splice(place, 0, { score, summary: summaryOf(offer, words) });
    best.splice(count);
  }
  return { best: best.map(({ summary }) => summary), total };
}

function summaryOf(offer: Offer, words: string[]): object {
  const { name, summary = '', type = '', skills = [] } = offer;
  const fitting = skills
    .toSorted((one, other) => matches(words, skillTexts(other)) - matches(words, skillTexts(one)))
    .slice(0, SKILLS_PER_AGENT);
  const leftOut = skills.length - fitting.length;
  return withoutEmpty({
    name,
    type: clipped(type, MAX_SUMMARY_LENGTH),
    summary: clipped(summary, MAX_SUMMARY_LENGTH),
    ...standingOf(offer),
    skills: fitting.map((skill) => ({
      name: skill.name,
      description: clipped(skill.description, MAX_SUMMARY_LENGTH),
      tool: toolName(name, skill.name),
    })),
    note: leftOut > 0 ? `describe_agent has ${leftOut} more skills` : '',
  });
}

function detailsOf(offer: Offer): object {
  const { name, displayName, type, vendor, version, summary, advertisements, attributes } = offer;
  return withoutEmpty({
    ...{ name, display_name: displayName, type, vendor, version, summary },
    ...standingOf(offer),
    skills: offer.skills?.map((skill) => ({
      name: skill.name,
      description: skill.description,
      tool: toolName(name, skill.name),
      input_schema: schemaIn(skill.inputSchema),
      output_schema: schemaIn(skill.outputSchema),
    })),
    advertisements,
    attributes,
  });
}

function standingOf({ online, status, dialect, isSkillsOnly }: Offer): object {
  const isLegacy = dialect && dialect !== LINK_DIALECT;
  const takes = isSkillsOnly ? 'only its skills' : 'KQML: use ask_agent with format "kqml"';
  return {
    online,
    suspended: status === 'AGENT_STATUS_SUSPENDED' || undefined,
    takes: isLegacy ? takes : undefined,
  };
}

/** A model pays for every word. */
function withoutEmpty(fields: object): object {
  const isEmpty = (value: unknown): boolean =>
    typeof value === 'object'
      ? Object.keys(value ?? {}).length === 0
      : value === '' || value === undefined;
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => !isEmpty(value)));
}
