import type { Holder, Name } from '@entente/contracts';

/** A name, or a login, whose name is empty. */
export interface HolderRecord extends Holder {
  /** A chosen name needs a pattern that covers it. A granted one was made by an administrator. */
  origin: 'login' | 'chosen' | 'made up' | 'granted';
  baseId: string;
  base: string;
  /** The patterns of the join token that it goes back to. */
  grants: string[];
  createdAtMs: number;
  /** When the last credential or delegation that mentions it expires. */
  mentionedUntilMs: number;
}

/** How long past its expiry a token may still look good to a replica whose clock is behind. */
export const CLOCK_SKEW_MS = 5 * 60_000;

export function toName(holder: Holder & Partial<HolderRecord>, publicKeys: string[] = []): Name {
  const { id, name, principal, trustLevel, serial, base = '', createdAtMs = 0 } = holder;
  return { id, name, principal, trustLevel, base, serial, createdAtMs, publicKeys };
}

/** Tokens count in whole seconds. Rounding up never gives less time than was asked for. */
export function expiryAfter(nowMs: number, lifetimeMs: number): number {
  return Math.ceil((nowMs + lifetimeMs) / 1000) * 1000;
}
