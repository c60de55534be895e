import { isNode, LineCounter, parseDocument } from 'yaml';
import { describePath, extended, faultsOf, type Fault } from './check-rules.js';
import { RULE_BOOK, type RuleBook } from './policy.js';

const MAX_FAULTS_SHOWN = 10;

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
  const parsed = RULE_BOOK.safeParse(data ?? {});
  if (!parsed.success) throw failure(parsed.error.issues.map(describe));
  const whole = extended(base, parsed.data);
  const faults = faultsOf(parsed.data, whole);
  if (faults.length > 0) throw failure(faults.map(describe));
  return whole;
}
