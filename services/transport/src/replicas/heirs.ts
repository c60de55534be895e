// Which replica should own a space's log. Its owner decides, among itself and the replicas that have
// a link to it, since those are known to be alive and to have the space open.

/** Replicas link up one by one as a space wakes, and each move makes its readers reconnect. */
const SETTLE_MS = 2000;

/** Spaces are numbered as they are made, so they fall evenly on the replicas. */
export function chooseOwner(spaceNumber: number, replicas: readonly string[]): string | undefined {
  const sorted = [...new Set(replicas)].sort();
  return sorted[spaceNumber % sorted.length];
}

export class Heirs {
  #choice: string | undefined;
  #sinceMs = 0;

  constructor(
    private readonly spaceNumber: number,
    private readonly own: string,
  ) {}

  /** Gives another replica, once it has been the right owner for a while. */
  due(others: readonly string[]): string | undefined {
    const choice = chooseOwner(this.spaceNumber, [this.own, ...others]);
    if (choice !== this.#choice) this.#sinceMs = performance.now();
    this.#choice = choice;
    return choice !== this.own && performance.now() - this.#sinceMs >= SETTLE_MS
      ? choice
      : undefined;
  }
}
