import { hasCode } from '@entente/contracts';

const MAX_CAUSES = 16;

/**
 * Tells a failure that the platform's absence caused from a handler's or an action's own, which may
 * have thrown another error in place of the SDK's. Work that fails of the first kind runs again.
 */
export class Outages {
  /** Rises with each failed call and broken stream. Work notes it as it begins. */
  count = 0;
  #lastFailedCall = 0;
  #lastBreak = 0;

  readonly noteFailedCall = (): void => void (this.#lastFailedCall = ++this.count);
  readonly noteBreak = (): void => void (this.#lastBreak = ++this.count);

  explains(error: unknown, countAtStart: number): boolean {
    if (isOutage(error) || this.#lastFailedCall > countAtStart) return true;
    // This is how a wait for an answer ends if the platform is away meanwhile.
    return (
      this.#lastBreak > countAtStart &&
      causesOf(error).some((one) => hasCode(one, 'DEADLINE_EXCEEDED', 'DATA_LOSS'))
    );
  }
}

/** Whether the error, or one of its causes, says that the platform could not be reached. */
export function isOutage(error: unknown): boolean {
  // One that a handler has made itself has no cause.
  return causesOf(error).some((one) => hasCode(one, 'UNAVAILABLE') && one.cause !== undefined);
}

export function causesOf(error: unknown): unknown[] {
  const causes = [error];
  for (const one of causes) {
    if (causes.length >= MAX_CAUSES || !(one instanceof Error)) continue;
    causes.push(one.cause);
    if (one instanceof AggregateError)
      causes.push(...(one.errors as unknown[]).slice(0, MAX_CAUSES));
  }
  return causes;
}
