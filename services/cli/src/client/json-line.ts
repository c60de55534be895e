/** Valid JSON that is to be printed as it was sent, since parsing it would round its numbers. */
export class JsonText {
  constructor(readonly text: string) {}
}

/** As `JSON.stringify`, for an object that may have a `JsonText` among its properties or theirs. */
export function jsonLine(value: unknown): string {
  // Within a string these are escaped, so here they can only be spacing.
  if (value instanceof JsonText) return value.text.replace(/[\n\r\t]+/g, '');
  if (!value || Object.getPrototypeOf(value) !== Object.prototype) return JSON.stringify(value);
  const members = Object.entries(value)
    .filter(([, member]) => member !== undefined)
    .map(([key, member]) => `${JSON.stringify(key)}:${jsonLine(member)}`);
  return `{${members.join()}}`;
}
