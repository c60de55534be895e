/** Longer text was not typed by hand, and is not worth a guess. */
const MAX_GUESSED_LENGTH = 64 * 1024;
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[()]|[^\s()"]+/gs;
const OF_A_MESSAGE =
  /^:(sender|receiver|reply-with|in-reply-to|reply-by|conversation-id|language|ontology)$/i;

interface List {
  /** The end of what comes before its first parameter that belongs in a message. */
  strayAtIndex?: number;
  hasContent?: boolean;
}

/**
 * The index at which text that leaves a list open most likely lacks a ")". That is its end, unless
 * the last value has swallowed parameters of the message, as in `(ask :content (a :receiver b)`.
 */
export function placeOfMissingClose(text: string): number {
  const end = text.trimEnd().length;
  if (end > MAX_GUESSED_LENGTH) return end;
  const open: List[] = [];
  let lastValue: List | undefined;
  let previousEnd = 0;
  for (const { 0: token, index } of text.matchAll(TOKEN)) {
    const list = open.at(-1) ?? {};
    if (open.length === 1) lastValue = token === '(' ? {} : undefined;
    if (token === '(') open.push(open.length === 1 ? lastValue! : {});
    else if (token === ')') open.pop();
    else if (OF_A_MESSAGE.test(token)) list.strayAtIndex ??= previousEnd;
    else if (/^:content$/i.test(token)) list.hasContent = true;
    previousEnd = index + token.length;
  }
  // A value with a content of its own is a message, and has a right to such parameters.
  return lastValue?.hasContent ? end : (lastValue?.strayAtIndex ?? end);
}
