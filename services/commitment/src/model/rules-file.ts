import { isNode, LineCounter, parseDocument } from 'yaml';
import { z } from 'zod';
import { describePath, extended, faultsOf, type Fault } from './check-rules.js';
import type { RuleBook } from './policy.js';

const MAX_FAULTS_SHOWN = 10;

/** Anything else could change the meaning of the subscription pattern that it is put in. */
const word = z
  .string()
  .regex(/^[a-z][\w-]{0,99}$/i, 'must be a letter, then up to 99 letters, digits, "-" or "_"')
  .toLowerCase();
const act = z.string().max(1000).toLowerCase();

/** A lone value stands for a list of one. */
function listOf<Item>(item: z.ZodType<Item>, min = 0): z.ZodType<Item[]> {
  const toList = (value: unknown): unknown =>
    value === undefined || Array.isArray(value) ? value : [value];
  return z.preprocess(toList, z.array(item).min(min));
}

const policy = z.strictObject({
  name: word,
  when: z.strictObject({
    performative: listOf(word, 1),
    except: listOf(word).optional(),
    act: act.optional(),
    has: listOf(z.enum(['reply-with', 'act'])).optional(),
    legacy: z.boolean().optional(),
    answers: listOf(word, 1).optional(),
  }),
  creates: listOf(
    z.strictObject({
      debtor: z.enum(['sender', 'receiver']),
      performative: word,
      act: act.optional(),
      persistent: z.boolean().optional(),
      action: z.string().min(1).max(200).optional(),
    }),
  ).optional(),
  ends: z
    .strictObject({
      by: z.enum(['debtor', 'creditor', 'platform']),
      of: listOf(word).optional(),
      as: z.enum(['fulfilled', 'cancelled']),
    })
    .optional(),
});

const book = z.strictObject({
  types: z.record(word, listOf(word)).default({}),
  policies: z.array(policy).default([]),
});

/** Adds a file's YAML or JSON to `base`. Throws an error with a `file:line:column` for each fault. */
export function withRulesFile(base: RuleBook, file: string, text: string): RuleBook {
  const lineCounter = new LineCounter();
  const document = parseDocument(text, { lineCounter, prettyErrors: false });
  const place = (offset: number): string => {
    const { line, col } = lineCounter.linePos(offset);
    return `${file}:${line}:${col}`;
  };
  const describe = ({ path, message }: Fault): string => {
    // What is missing has no place of its own, so the nearest thing around it is named.
    const nodes = path.map((_, cut) => document.getIn(path.slice(0, path.length - cut), true));
    const offset = nodes.find(isNode)?.range?.[0] ?? 0;
    return [place(offset), describePath(path), message].filter(Boolean).join(': ');
  };
  const failure = (lines: string[]): Error =>
    new Error(lines.slice(0, MAX_FAULTS_SHOWN).join('\n'));

  if (document.errors.length > 0)
    throw failure(document.errors.map(({ pos, message }) => `${place(pos[0])}: ${message}`));
  let data: unknown;
  try {
    data = document.toJS();
  } catch (error) {
    throw failure([`${file}: ${(error as Error).message}`]);
  }
  const parsed = book.safeParse(data ?? {});
  if (!parsed.success) throw failure(parsed.error.issues.map(describe));
  const whole = extended(base, parsed.data);
  const faults = faultsOf(parsed.data, whole);
  if (faults.length > 0) throw failure(faults.map(describe));
  return whole;
}
