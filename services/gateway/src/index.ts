import { toggle, type Start } from '@entente/runtime';
import type { GatewayPeers } from './dialect.js';
import { GATEWAY_SCHEMAS, GATEWAY_SETTINGS } from './dialects.js';
import { discardHeldMail } from './discard-held.js';
import { startGateway } from './gateway.js';

export { GATEWAY_SETTINGS, startGateway };

const PORT_USES = {
  kqmlPort: 'TRIPS',
  casaPort: 'CASA',
  jatliteRegistrarPort: 'JATLite registrar',
  jatliteRouterPort: 'JATLite router',
};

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
