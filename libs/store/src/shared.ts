export interface Taken<T> {
  value: T;
  /** Call it once. */
  release(): Promise<void>;
}

/** Things that several users share. The first to take one opens it, and the last to release it closes it. */
export class Shared<T> {
  readonly #byOwner = new WeakMap<object, Map<string, { value: T; users: number }>>();

  constructor(private readonly close: (value: T) => Promise<unknown>) {}

  /** Users share if they give the very same `owner`, and the same key. */
  take(owner: object, key: string, open: () => T): Taken<T> {
    if (!this.#byOwner.has(owner)) this.#byOwner.set(owner, new Map());
    const entries = this.#byOwner.get(owner)!;
    const entry = entries.get(key) ?? { value: open(), users: 0 };
    entries.set(key, entry);
    entry.users++;
    return {
      value: entry.value,
      release: async () => {
        if (--entry.users > 0) return;
        entries.delete(key);
        await this.close(entry.value);
      },
    };
  }
}
