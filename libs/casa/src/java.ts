// CASA is written in Java, whose white space and numbers differ from JavaScript's.

const SPACE = 0x20;

/** What separates words: ASCII white space, the four separators and breaking Unicode spaces. */
export function isWhiteSpace(code: number): boolean {
  if (code <= SPACE) return code >= 0x1c || (code >= 0x09 && code <= 0x0d);
  if (code < 0x1680) return false;
  if (code >= 0x2000 && code <= 0x200a) return code !== 0x2007;
  return (
    code === 0x1680 || code === 0x2028 || code === 0x2029 || code === 0x205f || code === 0x3000
  );
}

/** Drops spaces and the control characters below them from both ends, and nothing else. */
export function trim(text: string): string {
  let start = 0;
  let end = text.length;
  while (start < end && text.charCodeAt(start) <= SPACE) start++;
  while (end > start && text.charCodeAt(end - 1) <= SPACE) end--;
  return text.slice(start, end);
}

/** CASA holds ports and status codes in 32 bits, and cannot read a number that needs more. */
export function isJavaInt(value: number): boolean {
  return (value | 0) === value;
}

/** The number that `text` spells in decimal, if CASA could hold it. */
export function parseJavaInt(text: string): number | undefined {
  const value = /^[+-]?\d+$/.test(text) ? Number(text) : NaN;
  // `| 0` turns -0 into 0.
  return isJavaInt(value) ? value | 0 : undefined;
}

const DECIMAL = /^[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;
const NOT_FINITE = /^[+-]?(?:NaN|Infinity)$/;

/** As `Double.parseDouble` reads decimals. */
export function parseJavaNumber(text: string): number | undefined {
  const bare = text.trim().replace(/(?<=[\d.])[fd]$/i, '');
  return DECIMAL.test(bare) || NOT_FINITE.test(bare) ? Number(bare) : undefined;
}

/** As `Float.toString` and `Double.toString` write: `100.0`, `1.0E-7`. */
export function printJavaNumber(given: number, type: 'float' | 'double'): string {
  const value = type === 'float' ? shortestFloat(Math.fround(given)) : given;
  if (!Number.isFinite(value)) return String(value);
  if (value === 0) return Object.is(value, -0) ? '-0.0' : '0.0';
  const withPoint = (digits: string): string => (digits.includes('.') ? digits : `${digits}.0`);
  if (Math.abs(value) >= 1e-3 && Math.abs(value) < 1e7) return withPoint(String(value));
  const [digits, exponent] = value.toExponential().split('e');
  return `${withPoint(digits!)}E${Number(exponent)}`;
}

/** The number with the fewest digits that rounds to the same 32 bits. */
function shortestFloat(float: number): number {
  if (float === 0 || !Number.isFinite(float)) return float;
  for (let digits = 2; ; digits++) {
    const shorter = Number(float.toPrecision(digits));
    if (Math.fround(shorter) === float) return shorter;
  }
}
