/** A browser that is set to keep nothing throws at the mere mention of its storage, as a full one does at a write. */
export function withStorage<T>(
  which: 'localStorage' | 'sessionStorage',
  use: (storage: Storage) => T,
): T | undefined {
  try {
    return use(window[which]);
  } catch {
    return undefined;
  }
}
