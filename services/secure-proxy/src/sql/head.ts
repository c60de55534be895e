import type { Transaction } from '@entente/store';

interface Head {
  nextDenial: number;
  /** The size of the bodies of all denials. */
  denialBytes: number;
}

/** The row whose lock orders the changes to protections, and the audit. */
export async function lockHead(transaction: Transaction): Promise<Head> {
  const [head] = await transaction.query<Head>(
    'SELECT next_denial AS "nextDenial", denial_bytes AS "denialBytes" FROM proxy.head FOR UPDATE',
  );
  return head!;
}
