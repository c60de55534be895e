import type { Message } from '@entente/agent';
import { valueText, type Value } from '@entente/contracts';
import { harmless } from '../escaping.js';

/** Resolves once the operating system has the text, and never if it cannot be written. */
export function print(text: string | Buffer): Promise<void> {
  // A failed write is an error event on the stream, and is dealt with there.
  return new Promise((resolve) => process.stdout.write(text, (error) => error || resolve()));
}

export function printLines(lines: string[]): Promise<void> {
  return print(lines.map((line) => `${harmless(line)}\n`).join(''));
}

export function printResult(
  isJson: boolean | undefined,
  json: object,
  text: string,
): Promise<void> {
  return printLines([isJson ? jsonLine(json) : text]);
}

export function note(text: string): void {
  console.error(`entente: ${harmless(text)}`);
}

export function messageJson(message: Message): object {
  return { ...message.toRecord((json) => new JsonText(json)), kqml: message.toString() };
}

/** As a message's `content` is shown. */
export function valueJson(value: Value): unknown {
  return value.json === undefined ? valueText(value) : new JsonText(value.json);
}

export function messageLine(message: Message, isJson: boolean | undefined): string {
  return isJson ? jsonLine(messageJson(message)) : message.toString();
}

export function timeOf(ms: number): string | null {
  // A sender's reply-by can be later than a Date can hold.
  return ms === 0 ? null : (new Date(ms).toJSON() ?? String(ms));
}

export function shortened(text: string, length: number): string {
  return text.length > length ? `${text.slice(0, length - 1)}…` : text;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** Prints a page at a time, since a list can be larger than memory. */
export async function printJsonArray(items: AsyncIterable<object[]> | object[][]): Promise<void> {
  let separator = '[';
  for await (const page of items) {
    if (page.length === 0) continue;
    await print(separator + page.map((item) => harmless(jsonLine(item))).join(','));
    separator = ',';
  }
  await print(separator === '[' ? '[]\n' : ']\n');
}

/** Prints a list as JSON or as a table, a page at a time. */
export async function printList<Page extends object, Item>(
  isJson: boolean | undefined,
  listed: AsyncIterable<Page>,
  itemsOf: (page: Page) => Item[],
  toJson: (item: Item) => object,
  columns: Record<string, (item: Item) => string | number | null>,
): Promise<void> {
  let isRestricted = false;
  async function* each<To>(convert: (item: Item) => To): AsyncGenerator<To[]> {
    for await (const page of listed) {
      isRestricted ||= 'isRestricted' in page && page.isRestricted === true;
      yield itemsOf(page).map(convert);
    }
  }
  const toRow = (item: Item): string[] =>
    Object.values(columns).map((cell) => String(cell(item) ?? '') || '-');
  await (isJson ? printJsonArray(each(toJson)) : printTable(Object.keys(columns), each(toRow)));
  if (isRestricted) note('this lists only your own; an administrator sees those of others too');
}

/** Prints nothing if there are no rows. Columns widen as later pages need. */
export async function printTable(
  headings: string[],
  rows: AsyncIterable<string[][]> | string[][][],
): Promise<void> {
  const widths = headings.map(() => 0);
  let first = [headings];
  for await (const page of rows) {
    if (page.length === 0) continue;
    const cells = [...first, ...page].map((row) => row.map(harmless));
    first = [];
    for (const row of cells)
      row.slice(0, -1).forEach((cell, at) => (widths[at] = Math.max(widths[at]!, cell.length)));
    await printLines(
      cells.map((row) => row.map((cell, at) => cell.padEnd(widths[at]!)).join('  ')),
    );
  }
}

/** Valid JSON that is to be printed as it was sent, since parsing it would round its numbers. */
class JsonText {
  constructor(readonly text: string) {}
}

/** As `JSON.stringify`, for a value that may have a `JsonText` anywhere within it. */
function jsonLine(value: unknown): string {
  // Within a string these are escaped, so here they can only be spacing.
  if (value instanceof JsonText) return value.text.replace(/[\n\r\t]+/g, '');
  if (Array.isArray(value)) return `[${value.map((item) => jsonLine(item ?? null)).join()}]`;
  if (!value || Object.getPrototypeOf(value) !== Object.prototype) return JSON.stringify(value);
  const members = Object.entries(value)
    .filter(([, member]) => member !== undefined)
    .map(([key, member]) => `${JSON.stringify(key)}:${jsonLine(member)}`);
  return `{${members.join()}}`;
}
