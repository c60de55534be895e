/** A map that can also be walked in order of key. It keeps no order until that is first asked of it. */
export class SortedMap<Value> extends Map<string, Value> {
  #keys: string[] | undefined;

  override set(key: string, value: Value): this {
    if (this.#keys && !this.has(key)) this.#keys.splice(indexOf(this.#keys, key), 0, key);
    return super.set(key, value);
  }

  override delete(key: string): boolean {
    if (this.#keys && this.has(key)) this.#keys.splice(indexOf(this.#keys, key), 1);
    return super.delete(key);
  }

  /** The values from this key on. The map must not change meanwhile. */
  *from(key: string): Generator<Value> {
    const keys = (this.#keys ??= [...this.keys()].sort());
    for (let at = indexOf(keys, key); at < keys.length; at++) yield this.get(keys[at]!)!;
  }
}

/** Where the key is, or would go. */
function indexOf(keys: readonly string[], key: string): number {
  let [low, high] = [0, keys.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (keys[middle]! < key) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** A map of maps that keeps no empty inner one. */
export class TwoLevelMap<Outer, Inner, Value> {
  readonly #maps = new Map<Outer, Map<Inner, Value>>();

  get(outer: Outer, inner: Inner): Value | undefined {
    return this.#maps.get(outer)?.get(inner);
  }

  values(outer: Outer): Value[] {
    return [...(this.#maps.get(outer)?.values() ?? [])];
  }

  count(outer: Outer): number {
    return this.#maps.get(outer)?.size ?? 0;
  }

  /** Adds the value, or removes it unless another has taken its place. */
  place(outer: Outer, inner: Inner, value: Value, isAdding: boolean): void {
    const map = this.#maps.get(outer) ?? new Map<Inner, Value>();
    if (isAdding) map.set(inner, value);
    else if (map.get(inner) === value) map.delete(inner);
    if (map.size > 0) this.#maps.set(outer, map);
    else this.#maps.delete(outer);
  }
}
