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
