import { hash } from 'node:crypto';

const BYTES = 'base64';

/** JSON, but for bytes, which JSON would spell as an array of numbers. */
export function encode(value: unknown): string {
  return JSON.stringify(withoutBuffers(value));
}

export function decode<T>(text: string): T {
  return JSON.parse(text, text.includes(`"${BYTES}":`) ? reviveBytes : undefined) as T;
}

/** Stands in a column for texts of any length, which may hold NUL. */
export function digest(...parts: unknown[]): string {
  return hash('sha256', encode(parts), 'base64url').slice(0, 22);
}

function withoutBuffers(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (Buffer.isBuffer(value)) return { [BYTES]: value.toString('base64') };
  if (Array.isArray(value)) return value.map(withoutBuffers);
  const copy: Record<string, unknown> = {};
  for (const key in value) copy[key] = withoutBuffers(value[key as keyof object]);
  return copy;
}

function reviveBytes(_: string, value: { [BYTES]?: string } | null): unknown {
  return value?.[BYTES] === undefined ? value : Buffer.from(value[BYTES], 'base64');
}
