import { nameKey } from '@entente/contracts';

const MAX_QUESTIONS = 100;
const MAX_LABEL_LENGTH = 255;

/**
 * The names under which a connection was asked its latest questions. It may answer those under a
 * name that it has since given up, but not what the name's next holder is asked.
 */
export class AskedNames {
  /** By the label's key, oldest first. */
  #names: Map<string, string> | undefined;

  remember(label: string, name: string): void {
    if (!label || label.length > MAX_LABEL_LENGTH) return;
    const names = (this.#names ??= new Map<string, string>());
    const key = nameKey(label);
    names.delete(key);
    names.set(key, name);
    if (names.size > MAX_QUESTIONS) names.delete(names.keys().next().value!);
  }

  get(label: string): string | undefined {
    return this.#names?.get(nameKey(label));
  }
}
