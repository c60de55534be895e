import type { Transaction } from '@entente/store';

const TABLES = ['ended', 'join_tokens', 'delegations', 'one_time_ids'];

export async function forgetExpired(transaction: Transaction, nowMs: number): Promise<void> {
  for (const table of TABLES)
    await transaction.query(`DELETE FROM naming.${table} WHERE expires_ms <= $1`, [nowMs]);
}
