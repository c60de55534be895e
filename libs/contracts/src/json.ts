// JSON may write a number with any count of digits, and `JSON.parse` rounds it to a double. A number
// that this changes is called long here. The console's page imports this file, so it needs no Node.

/** No number of 15 digits or fewer is long, unless its exponent is beyond a double's. */
const MAY_HAVE_LONG_NUMBER = /[\d.]{16}|\de[+-]?\d{3}/i;
/** A pattern for a whole string would run out of stack on one with millions of escapes. */
const TOKEN = /\\.|["\n]|-?(?:0|[1-9]\d*)(?:\.\d+)?(?:e[+-]?\d+)?/gi;
const MARK = `long-${Math.random().toString(36).slice(2)}:`;
const MARKED = new RegExp(`"${MARK}([^"]*)"`, 'g');

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Makes each long number infinite, so that a check finds it after parsing. */
export function spoilLongNumbers(json: string): string {
  return replaceLongNumbers(json, (number) => (isDoubleInFull(number) ? number : '1e999'));
}

/** Makes each long number a string that `unmarked` knows, so that parsing keeps its digits. */
export function markLongNumbers(json: string): string {
  return replaceLongNumbers(json, (number) => `"${MARK}${number}"`);
}

/** A parsed value's JSON, with its marked numbers as they were written. Undefined if it has none. */
export function unmarked(value: unknown, as: 'numbers' | 'strings'): string | undefined {
  const json = JSON.stringify(value ?? null);
  return json.includes(MARK) ? json.replace(MARKED, as === 'numbers' ? '$1' : '"$1"') : undefined;
}

/** @param json One value, or one on each line. */
function replaceLongNumbers(json: string, replace: (number: string) => string): string {
  if (!MAY_HAVE_LONG_NUMBER.test(json)) return json;
  let [replaced, end, isInString] = ['', 0, false];
  for (const { 0: token, index } of json.matchAll(TOKEN)) {
    if (token === '"' || token === '\n') isInString = token === '"' && !isInString;
    else if (!isInString && isLong(token)) {
      replaced += json.slice(end, index) + replace(token);
      end = index + token.length;
    }
  }
  return replaced + json.slice(end);
}

/** C and others write a double with 17 digits, where fewer would do. Parsing loses nothing of that. */
function isDoubleInFull(number: string): boolean {
  return /[.e]/i.test(number) && digitsOf(Number(number).toPrecision(17)) === digitsOf(number);
}

function isLong(number: string): boolean {
  if (!MAY_HAVE_LONG_NUMBER.test(number)) return false;
  return digitsOf(Number(number).toExponential()) !== digitsOf(number);
}

/** The significant ones. */
function digitsOf(number: string): string {
  return /[1-9](?:\d*[1-9])?/.exec(number.replace(/\.|e.*/gi, ''))?.[0] ?? '';
}
