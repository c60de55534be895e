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
