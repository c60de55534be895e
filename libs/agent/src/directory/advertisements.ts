import { isWord, KqmlMessage, parseMessage } from '@entente/kqml';
import { checkText } from '../checks.js';
import type { Directory } from './directory.js';

/** A lone word stands for every message with that performative. */
export function toTemplate(selector: string): KqmlMessage {
  if (isWord(checkText('selector', selector)))
    return KqmlMessage.of(selector === '*' ? '?' : selector);
  if (/^\s*\(\s*\S+\s+(&key|\.)\s/i.test(selector))
    throw new TypeError(
      'advertise takes a template with ?variables, as in (request :content (weigh ?item)), not a pattern',
    );
  return parseMessage(selector);
}

/** What the agent advertises: collected until it starts, and kept up to date after. */
export class Advertisements {
  readonly #waiting = new Set<string>();
  #isDeclared = false;
  #lastChange: Promise<unknown> = Promise.resolve();

  constructor(private readonly directory: Directory) {}

  async add(template: KqmlMessage): Promise<void> {
    if (this.#isDeclared) await this.#change([template.toString()], []);
    else this.#waiting.add(template.toString());
  }

  async remove(template: KqmlMessage): Promise<void> {
    this.#waiting.delete(template.toString());
    await this.#change([], [template.toString()]);
  }

  /** Replaces those of an earlier run, in one step. An agent that offers nothing needs no directory. */
  async declare(): Promise<void> {
    this.#isDeclared = true;
    if (this.#waiting.size > 0) await this.#change([...this.#waiting], 'earlier runs');
    this.#waiting.clear();
  }

  /** One at a time, so that the directory ends up with the last word. */
  #change(add: string[], remove: string[] | 'earlier runs'): Promise<void> {
    const change = this.#lastChange.then(() => this.directory.changeAdvertisements(add, remove));
    this.#lastChange = change.catch(() => {});
    return change;
  }
}
