import { KqmlError, parseMessage, Pattern } from '@entente/kqml';
import type { MessageView, TrafficFilter } from '../../src/views.js';
import { sameName } from '../format.js';
import type { Item, Line } from './line.js';

export interface Filter {
  passes(message: MessageView): boolean;
  /** Why the pattern is being ignored. */
  patternError?: string;
}

export function compileFilter({ agent, conversation, pattern: text }: TrafficFilter): Filter {
  let pattern: Pattern | undefined;
  let patternError: string | undefined;
  try {
    pattern = text ? Pattern.parse(text) : undefined;
  } catch (error) {
    if (!(error instanceof KqmlError)) throw error;
    patternError = error.message;
  }
  const test = (message: MessageView): boolean =>
    (!agent ||
      [message.from, message.receiver, ...message.to].some((one) => sameName(one, agent))) &&
    (!conversation || sameName(message.conversationId, conversation)) &&
    (!pattern || pattern.matches(parseMessage(message.kqml, { maxDepth: Infinity })));
  if (!agent && !conversation && !pattern) return { passes: () => true, patternError };
  // The whole timeline is filtered again at each update.
  const verdicts = new WeakMap<MessageView, boolean>();
  return {
    patternError,
    passes(message) {
      if (!verdicts.has(message)) verdicts.set(message, test(message));
      return verdicts.get(message)!;
    },
  };
}

/** A reply is shown with a request that passes. Gaps with nothing between them become one. */
export function select(
  items: readonly Item[],
  filter: Filter,
  isWanted: (line: Line) => boolean = () => true,
): Item[] {
  const selected: Item[] = [];
  for (const item of items) {
    const last = selected.at(-1);
    if (item.kind === 'message') {
      const passes = filter.passes(item.message) || (item.request && filter.passes(item.request));
      if (passes && isWanted(item)) selected.push(item);
    } else if (last?.kind === 'gap') {
      selected[selected.length - 1] = { ...last, count: last.count + item.count, atMs: item.atMs };
    } else {
      selected.push(item);
    }
  }
  return selected;
}

export function linesOf(items: readonly Item[]): Line[] {
  return items.filter((item) => item.kind === 'message');
}
