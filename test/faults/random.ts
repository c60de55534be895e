import { createHash } from 'node:crypto';

/** Seeded, with a series per name, so that one part's draws do not depend on another's timing. */
export class Random {
  #draws = 0;

  constructor(
    private readonly seed: number,
    private readonly name: string,
  ) {}

  /** From `min` up to and including `max`. */
  between(min: number, max: number): number {
    const bits = createHash('md5')
      .update(`${this.seed} ${this.name} ${this.#draws++}`)
      .digest()
      .readUInt32BE();
    return min + (bits % (max - min + 1));
  }

  oneIn(count: number): boolean {
    return this.between(1, count) === 1;
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.between(0, choices.length - 1)]!;
  }
}
