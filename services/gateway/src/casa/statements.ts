import type { Exchange } from './exchanges/exchange.js';

/** What each of the two generations may hold, in characters. */
const GENERATION_LENGTH = 8 * 1024 * 1024;

/**
 * The latest statements, such as `inform`s. CASA labels them all and hardly any is answered, so
 * they are not worth a write: an answer to one that is forgotten is delivered as it was sent.
 */
export class Statements {
  /** As JSON, since a label that is a slice would keep its whole frame in memory. */
  #newer = new Map<string, string>();
  #older = new Map<string, string>();
  #newerLength = 0;

  add({ labelKey, expiresAtMs, details }: Exchange): void {
    const text = `${expiresAtMs}${JSON.stringify(details)}`;
    this.#newerLength += labelKey.length + text.length;
    this.#newer.set(labelKey, text);
    if (this.#newerLength > GENERATION_LENGTH) this.#age();
  }

  find(labelKey: string, nowMs: number): Exchange | undefined {
    const text = this.#newer.get(labelKey) ?? this.#older.get(labelKey);
    if (text === undefined) return undefined;
    const expiresAtMs = Number.parseInt(text);
    if (expiresAtMs <= nowMs) return undefined;
    const details = JSON.parse(text.slice(text.indexOf('{'))) as Exchange['details'];
    return { id: '', labelKey, conversationKey: '', details, isAgreed: false, expiresAtMs };
  }

  delete(labelKey: string): void {
    this.#newer.delete(labelKey);
    this.#older.delete(labelKey);
  }

  #age(): void {
    this.#older = this.#newer;
    this.#newer = new Map();
    this.#newerLength = 0;
  }
}
