import type { Probe } from './pattern-probe.js';

const NUMBERS_PER_PROBE = 4;

/** A long pattern's probes in two blocks, since as objects they would take many times its text. */
export class PackedProbes {
  readonly length: number;
  /** For each probe: slot, start of keywords, place and trait. Text is the complement of its length. */
  readonly #numbers: Int32Array;
  readonly #texts: string;

  constructor(probes: readonly Probe[]) {
    const texts: string[] = [];
    // A place may be -1.
    const pack = (value: string | number): number =>
      typeof value === 'number' ? value + 1 : (texts.push(value), ~value.length);
    this.length = probes.length;
    this.#numbers = new Int32Array(probes.length * NUMBERS_PER_PROBE);
    probes.forEach(({ slot, keysFrom, place, trait }, index) =>
      this.#numbers.set([slot, keysFrom, pack(place), pack(trait)], index * NUMBERS_PER_PROBE),
    );
    this.#texts = texts.join('');
  }

  every(test: (probe: Probe, index: number) => boolean): boolean {
    const numbers = this.#numbers;
    let textAt = 0;
    const unpack = (value: number): string | number =>
      value >= 0 ? value - 1 : this.#texts.slice(textAt, (textAt += ~value));
    for (let index = 0, at = 0; index < this.length; index++) {
      const probe = {
        slot: numbers[at++]!,
        keysFrom: numbers[at++]!,
        place: unpack(numbers[at++]!),
        trait: unpack(numbers[at++]!),
      };
      if (!test(probe, index)) return false;
    }
    return true;
  }
}
