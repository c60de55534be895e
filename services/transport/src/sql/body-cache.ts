import type { Entry } from '../rules/entry.js';

type Load = () => Promise<Entry[] | undefined>;

export interface BodyCache {
  get(key: string, load: Load): Promise<Entry[] | undefined>;
}

/** For a transaction, which may read very many bodies before any weak reference is let go. */
export class LastBody implements BodyCache {
  #last: { key: string; entries: Promise<Entry[] | undefined> } | undefined;

  get(key: string, load: Load): Promise<Entry[] | undefined> {
    if (this.#last?.key !== key) this.#last = { key, entries: load() };
    return this.#last.entries;
  }
}

/** Lets the readers of a shared body use one decoded copy, for as long as any of them has it. */
export class BodiesInUse implements BodyCache {
  readonly #loading = new Map<string, Promise<Entry[] | undefined>>();
  readonly #loaded = new Map<string, WeakRef<Entry[]>>();
  readonly #collected = new FinalizationRegistry<string>((key) => {
    if (!this.#loaded.get(key)?.deref()) this.#loaded.delete(key);
  });

  async get(key: string, load: Load): Promise<Entry[] | undefined> {
    const known = this.#loaded.get(key)?.deref() ?? this.#loading.get(key);
    if (known) return known;
    const loading = load();
    this.#loading.set(key, loading);
    const entries = await loading.finally(() => this.#loading.delete(key));
    if (entries) {
      this.#loaded.set(key, new WeakRef(entries));
      this.#collected.register(entries, key);
    }
    return entries;
  }
}
