import { useLayoutEffect } from 'preact/hooks';
import { useRedraw } from './hooks.js';

/** State that outlasts the view that shows it. */
export class Shared<T> {
  readonly #listeners = new Set<() => void>();

  constructor(public value: T) {}

  set(value: T): void {
    this.value = value;
    for (const listener of this.#listeners) listener();
  }

  listen(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }
}

export function useShared<T>(shared: Shared<T>): T {
  const redraw = useRedraw();
  useLayoutEffect(() => shared.listen(redraw), [shared]);
  return shared.value;
}
