// The gateway lets legacy agents use the platform unchanged. Each dialect is a folder that speaks one
// protocol on TCP, and is an ordinary client of the transport on its agents' behalf. They have the
// sockets (`net/`), KQML's spellings (`spelling/`) and the ways in and out (`shared/`) in common.

import { pages, type Transport } from '@entente/contracts';
import { toggle, type Start } from '@entente/runtime';
import type { GatewayPeers } from './dialect.js';
import { GATEWAY_SCHEMAS, GATEWAY_SETTINGS, PORT_USES } from './dialects.js';
import { startGateway } from './gateway.js';
import { unlessEnded } from './shared/agents.js';

export { GATEWAY_SETTINGS, startGateway };

export const settings = {
  ...GATEWAY_SETTINGS,
  fresh: {
    type: toggle,
    default: 'false',
    help: 'turn the mail held for legacy agents into dead letters, for a clean run',
    only: 'up' as const,
  },
};
export const schemas = GATEWAY_SCHEMAS;
export const probes = ['database'] as const;

export const start: Start<typeof settings, keyof GatewayPeers> = async (
  context,
  given,
  { peers },
) => {
  if (given.fresh)
    context.log.info(
      { deadLetters: await discardHeldMail(peers.transport) },
      'discarded the mail held for legacy agents',
    );
  return { ...(await startGateway(context, given, peers)), portUses: PORT_USES };
};

/** Ends every absent legacy agent, which turns its mail into dead letters. Returns their number. */
async function discardHeldMail(transport: Transport): Promise<number> {
  const reason = 'the platform was started with --fresh';
  let deadLetters = 0;
  for await (const page of pages((pageToken) => transport.listAgents({ pageToken }))) {
    for (const { name, spec, connected } of page.agents) {
      // One without a hold has a lasting registration, as a gRPC agent has.
      if (!spec?.dialect || typeof spec.holdMs !== 'number' || connected) continue;
      const ended = await unlessEnded(transport.unregisterAgent({ name, reason }));
      deadLetters += ended?.deadLetters ?? 0;
    }
  }
  return deadLetters;
}
