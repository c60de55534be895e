import { nameKey } from './agent-names.js';
import type { TransportClient } from './generated/services.js';
import { invalid, shown } from './checks.js';

export function coversName(patterns: readonly string[], name: string): boolean {
  return patterns.some((pattern) => wildcardTest(nameKey(pattern))(nameKey(name)));
}

/** "*" stands for any text. Unlike a regular expression, this never backtracks. */
export function wildcardTest(pattern: string): (text: string) => boolean {
  const read = wildcardReader(pattern);
  return (text) => read(text) !== undefined;
}

/** Gives what each "*" stands for, if the text matches. Each but the last takes as little as it can. */
export function wildcardReader(pattern: string): (text: string) => string[] | undefined {
  const [first = '', ...middle] = pattern.split('*');
  const last = middle.pop();
  return (text) => {
    if (last === undefined) return text === first ? [] : undefined;
    if (!text.startsWith(first) || !text.endsWith(last)) return undefined;
    const found: string[] = [];
    let from = first.length;
    for (const part of middle) {
      const at = text.indexOf(part, from);
      if (at < 0) return undefined;
      found.push(text.slice(from, at));
      from = at + part.length;
    }
    const end = text.length - last.length;
    return end >= from ? [...found, text.slice(from, end)] : undefined;
  };
}

const PATTERN_OR_LIST = /[*?,[\]{}]|^\s|\s$/;

/**
 * For a call that takes one name and needs no agent to have it, and so would do nothing with a
 * pattern or a list. An agent that really has such a name is let through.
 */
export async function checkIsNoPattern(transport: TransportClient, name: string): Promise<void> {
  if (!PATTERN_OR_LIST.test(name)) return;
  if ((await transport.listAgents({ names: [name] })).agents.length > 0) return;
  throw invalid(`no agent is named ${shown(name)}; give one exact name, not a pattern or a list`);
}
