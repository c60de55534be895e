import { hasCode, type Transport } from '@entente/contracts';

const REASON = 'the platform was started with --fresh';

/** Ends every absent legacy agent, which turns its mail into dead letters. Returns their number. */
export async function discardHeldMail(transport: Transport): Promise<number> {
  let deadLetters = 0;
  let pageToken = '';
  do {
    const page = await transport.listAgents({ pageToken });
    for (const { name, spec, connected } of page.agents) {
      if (!spec?.dialect || connected) continue;
      try {
        deadLetters += (await transport.unregisterAgent({ name, reason: REASON })).deadLetters;
      } catch (error) {
        // Its hold ran out meanwhile.
        if (!hasCode(error, 'NOT_FOUND')) throw error;
      }
    }
    pageToken = page.nextPageToken;
  } while (pageToken);
  return deadLetters;
}
