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
