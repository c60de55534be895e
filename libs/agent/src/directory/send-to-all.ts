import { nameKey, toStatusError, type Receipt, type StatusError } from '@entente/contracts';
import type { Description } from './description.js';

/** What became of one agent's copy. */
export interface Sent {
  name: string;
  receipt: Receipt | undefined;
  error: StatusError | undefined;
}

const SENT_AT_ONCE = 500;

/** A copy for each, so that one full mailbox keeps it from no other. The sender gets none. */
export async function sendToEach(
  matches: Description[],
  sender: string,
  send: (receiver: string) => Promise<Receipt>,
): Promise<Sent[]> {
  const names = matches.map(({ name }) => name).filter((name) => nameKey(name) !== nameKey(sender));
  const results: Sent[] = [];
  for (let from = 0; from < names.length; from += SENT_AT_ONCE) {
    const copies = names.slice(from, from + SENT_AT_ONCE).map((name) =>
      send(name).then(
        (receipt) => ({ name, receipt, error: undefined }),
        (error: unknown) => ({ name, receipt: undefined, error: toStatusError(error) }),
      ),
    );
    results.push(...(await Promise.all(copies)));
  }
  return results;
}
