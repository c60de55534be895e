import { COMMITMENT_SETTINGS } from '@entente/commitment';
import type { Command } from 'commander';
import { addCommitments } from '../assembly/commitment.js';
import { PEER_SETTINGS, peersOf } from '../peers.js';
import { addService, openGate } from './add-service.js';
import { requireTransport } from './readiness.js';

export function addCommand(serve: Command): void {
  addService(
    serve,
    'commitment',
    'who owes what to whom, by when',
    { ...PEER_SETTINGS, ...COMMITMENT_SETTINGS },
    async (host, settings) => {
      const connectTo = peersOf('commitment', settings);
      const connection = connectTo(settings.transport);
      const { transport } = connection;
      requireTransport(host, connection);
      const { naming, gate } = await openGate(host, 'commitment', settings, connectTo);
      const { service, served } = await addCommitments(host, settings, { transport, naming }, gate);
      await host.serveGrpc(served, 0);
      await Promise.all([service.started, gate?.started]);
      return {};
    },
  );
}
