import { Refusal } from '../shared/refusals.js';

/** Clients are written in Java, where an `int` holds no more. A restore takes positions far past it. */
const MAX_NUMBER = 2 ** 31 - 1;

/** Turns an inbox's positions into `:message-number`s, which are the same on every connection, and back. */
export class Numbering {
  /** By number: what this connection has written, and its agent has not deleted. */
  readonly #written = new Map<number, number>();

  /** @param lastPosition The highest that the agent can have seen, on an earlier connection. */
  constructor(private lastPosition: number) {}

  numberOf(position: number): number {
    return ((position - 1) % MAX_NUMBER) + 1;
  }

  noteWritten(position: number): void {
    this.lastPosition = Math.max(this.lastPosition, position);
    this.#written.set(this.numberOf(position), position);
  }

  /** The agent may delete the error that it gets in its place. */
  noteRejected(position: number): void {
    this.lastPosition = Math.max(this.lastPosition, position);
  }

  /** The positions to settle for these numbers. Throws a `Refusal` for one that no message has had. */
  take(numbers: number[]): number[] {
    const unseen = numbers.find((number) => number > Math.min(this.lastPosition, MAX_NUMBER));
    if (unseen !== undefined) throw new Refusal(`no message has had the number ${unseen}`);
    const positions = numbers.flatMap(
      // One from an earlier connection is from before any restore, or else from after the last.
      (number) =>
        this.#written.get(number) ?? [
          number,
          this.lastPosition - ((this.lastPosition - number) % MAX_NUMBER),
        ],
    );
    for (const number of numbers) this.#written.delete(number);
    return [...new Set(positions)];
  }

  /** Whatever is still in the inbox is about to be written again. */
  forgetWritten(): void {
    this.#written.clear();
  }
}
