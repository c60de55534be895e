// CASA is written in Java, whose two notions of white space both differ from JavaScript's.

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
