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
