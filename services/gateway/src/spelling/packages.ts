import { isList, isQuotation, type Expression, KqmlOutline, type KqmlMessage } from '@entente/kqml';

/** These keep the list within what an agent's attributes may hold. */
const MAX_LEARNED = 200;
const PREFIX = /^([A-Za-z][\w-]{0,39})(::?)(?:\||[^:/|]+$)/;
/** It looks back from each colon, which is far quicker than forward from each word. */
const PREFIXES_IN_TEXT = /:(?<=[\s('`,]([A-Za-z][\w-]{0,39}):)(:?)/g;

/**
 * The Lisp packages that one reader has: those of a setting, and those that it has written itself.
 * `GO` allows `GO::x`. `GO:` also allows `GO:x`, which Lisp reads only if the package exports it.
 */
export class Packages {
  /** The flag that configures them, for errors to name. */
  readonly setting: string;
  readonly #configured: ReadonlySet<string>;
  #learned: Set<string> | undefined;

  constructor(setting: string, configured: readonly string[]) {
    this.setting = setting;
    this.#configured = new Set(configured.map((name) => name.toUpperCase()));
  }

  /** What `recall` takes. */
  get learned(): string {
    return [...(this.#learned ?? [])].join(' ');
  }

  /** @param colons One or two. */
  allows(name: string, colons: string): boolean {
    const key = name.toUpperCase();
    return (colons === '::' && this.#has(key)) || this.#has(`${key}:`);
  }

  /** Says whether the reader's own message showed any new ones. */
  learnFrom(message: KqmlMessage | KqmlOutline): boolean {
    const known = this.#learned?.size ?? 0;
    if (known >= MAX_LEARNED || !this.#mayHaveNew(message.toString())) return false;
    const whole = message instanceof KqmlOutline ? message.toMessage() : message;
    const pending: Expression[] = [whole.elements];
    for (let item = pending.pop(); item !== undefined; item = pending.pop()) {
      if (isList(item)) for (const inner of item) pending.push(inner);
      else if (isQuotation(item)) pending.push(item.of);
      const [, name, colons] = (typeof item === 'string' && PREFIX.exec(item)) || [];
      if (name && !this.allows(name, colons!)) this.#add(entryFor(name, colons!));
    }
    return (this.#learned?.size ?? 0) > known;
  }

  recall(learned = ''): void {
    for (const entry of learned.split(' ')) if (entry) this.#add(entry);
  }

  /** The text is quicker to search than the tree, though it also finds what is inside strings. */
  #mayHaveNew(text: string): boolean {
    // `matchAll` would copy the expression each time.
    PREFIXES_IN_TEXT.lastIndex = 0;
    for (let found; (found = PREFIXES_IN_TEXT.exec(text));)
      if (!this.allows(found[1]!, found[2] ? '::' : ':')) return true;
    return false;
  }

  #has(entry: string): boolean {
    return this.#configured.has(entry) || Boolean(this.#learned?.has(entry));
  }

  #add(entry: string): void {
    this.#learned ??= new Set();
    // A copy, since a part of a string would keep its whole message in memory.
    if (this.#learned.size < MAX_LEARNED) this.#learned.add(Buffer.from(entry).toString());
  }
}

/** What a setting must list for a symbol with this prefix to pass. */
export function entryFor(name: string, colons: string): string {
  return name.toUpperCase() + (colons === ':' ? ':' : '');
}
