import { randomBytes, scrypt, timingSafeEqual, type ScryptOptions } from 'node:crypto';

/** 16 MiB and some tens of milliseconds for each try. A hash records its own cost, so this may rise. */
const COST = { N: 2 ** 14, r: 8, p: 1 };
const SALT_BYTES = 16;
const HASH_BYTES = 32;

export async function hashPassword(password: string): Promise<string> {
  const salt = randomBytes(SALT_BYTES);
  const hash = await derive(password, salt, COST);
  const { N, r, p } = COST;
  return ['scrypt', N, r, p, salt.toString('base64'), hash.toString('base64')].join('$');
}

export async function isPassword(password: string, stored: string): Promise<boolean> {
  const [, N, r, p, salt = '', hash = ''] = stored.split('$');
  const cost = { N: Number(N), r: Number(r), p: Number(p) };
  const tried = await derive(password, Buffer.from(salt, 'base64'), cost);
  return timingSafeEqual(tried, Buffer.from(hash, 'base64'));
}

function derive(password: string, salt: Buffer, cost: ScryptOptions): Promise<Buffer> {
  return new Promise((resolve, reject) =>
    scrypt(password, salt, HASH_BYTES, cost, (error, key) =>
      error ? reject(error) : resolve(key),
    ),
  );
}

import type { Clock } from '@entente/runtime';
import { Refusal } from '../shared/refusals.js';

const MAX_IN_A_PERIOD = 10;
const PERIOD_MS = 60_000;

/**
 * Limits the guesses at one agent's password from one address. Hashing takes its turns one at a
 * time, so a period has room for a few thousand records at most.
 */
export class WrongPasswords {
  /** Oldest first. */
  readonly #periods = new Map<string, { count: number; endsAtMs: number }>();

  constructor(private readonly clock: Clock) {}

  /** Throws a `Refusal` without trying, if there have been too many wrong ones. */
  async attempt(key: string, isRight: () => Promise<boolean>): Promise<boolean> {
    const nowMs = this.clock.elapsed();
    for (const [other, { endsAtMs }] of this.#periods) {
      if (endsAtMs > nowMs) break;
      this.#periods.delete(other);
    }
    const period = this.#periods.get(key) ?? { count: 0, endsAtMs: nowMs + PERIOD_MS };
    if (period.count >= MAX_IN_A_PERIOD) {
      const seconds = Math.ceil((period.endsAtMs - nowMs) / 1000);
      throw new Refusal(`too many wrong passwords from this address; try again in ${seconds} s`);
    }
    if (await isRight()) return true;
    period.count++;
    this.#periods.set(key, period);
    return false;
  }
}
