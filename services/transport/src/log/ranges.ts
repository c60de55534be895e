/** A set of positions as sorted, separate runs: `[from, to, from, to, ...]`, each `to` excluded. */
export type Ranges = number[];

/** The index of the first run that ends after the position. */
function runAfter(ranges: Ranges, position: number): number {
  let low = 0;
  let high = ranges.length / 2;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (ranges[2 * middle + 1]! > position) high = middle;
    else low = middle + 1;
  }
  return 2 * low;
}

/** The run that holds the position, if one does. */
export function runAround(
  ranges: Ranges,
  position: number,
): [from: number, to: number] | undefined {
  const at = runAfter(ranges, position);
  return ranges[at]! <= position ? [ranges[at]!, ranges[at + 1]!] : undefined;
}

export function includes(ranges: Ranges, position: number): boolean {
  return ranges[runAfter(ranges, position)]! <= position;
}

export function addRun(ranges: Ranges, from: number, to: number): void {
  const first = runAfter(ranges, from - 1);
  let end = first;
  while (ranges[end]! <= to) end += 2;
  if (end === first) ranges.splice(first, 0, from, to);
  else
    ranges.splice(
      first,
      end - first,
      Math.min(from, ranges[first]!),
      Math.max(to, ranges[end - 1]!),
    );
}

export function sizeOf(ranges: Ranges): number {
  let size = 0;
  for (let at = 0; at < ranges.length; at += 2) size += ranges[at + 1]! - ranges[at]!;
  return size;
}

export function toRuns(positions: readonly number[]): [from: number, to: number][] {
  const runs: [number, number][] = [];
  for (const position of positions.toSorted((a, b) => a - b)) {
    const last = runs.at(-1);
    if (last && position <= last[1]) last[1] = position + 1;
    else runs.push([position, position + 1]);
  }
  return runs;
}
