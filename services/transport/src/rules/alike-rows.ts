import { originalOf, type Entry, type Row } from './entry.js';

export type InboxRow = [inboxId: number, row: Row];

/** Groups the rows that hold the very same messages, as those of a topic's subscribers mostly do. */
export function groupAlike(rows: readonly InboxRow[]): InboxRow[][] {
  const groups: InboxRow[][] = [];
  const latest = new Map<Entry, InboxRow[]>();
  for (const one of rows) {
    const { entries } = one[1];
    const group = latest.get(originalOf(entries[0]!));
    const others = group?.[0]![1].entries;
    if (
      others?.length === entries.length &&
      others.every((entry, at) => originalOf(entry) === originalOf(entries[at]!))
    ) {
      group!.push(one);
    } else {
      groups.push([one]);
      latest.set(originalOf(entries[0]!), groups.at(-1)!);
    }
  }
  return groups;
}
