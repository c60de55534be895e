import type { Logger } from '@entente/runtime';
import { skipAhead } from '@entente/store';
import { forgetEvents } from '../sql/events.js';
import { deleteSigningKeys } from '../sql/signing-keys.js';
import type { Change } from '../store.js';
import { createFirstKeys } from './signing.js';

/**
 * The old keys may have signed for names that the store no longer knows, and so could not revoke.
 * With new ones, those that it does know renew by themselves, and the others cannot.
 */
export async function recoverFromGoingBack(change: Change, log: Logger): Promise<void> {
  const { transaction, head, nowMs } = change;
  log.warn(
    'the naming store has been restored or has failed over, so its signing keys are new; repeat any revocation that it has lost',
  );
  head.cursor = skipAhead(head.cursor, nowMs);
  head.trustRevision = skipAhead(head.trustRevision, nowMs);
  await forgetEvents(transaction, head.cursor);
  await deleteSigningKeys(transaction);
  await createFirstKeys(change);
}
