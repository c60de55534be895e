import { GATEWAY_SETTINGS } from '@entente/gateway';
import type { Command } from 'commander';
import { addGateway } from '../assembly/gateway.js';
import { clientsOf, PEER_SETTINGS, peersOf } from '../peers.js';
import { addService, openGate } from './add-service.js';
import { requireDatabase } from './readiness.js';

export function addCommand(serve: Command): void {
  addService(
    serve,
    'gateway',
    'raw TCP for legacy agents',
    { ...PEER_SETTINGS, ...GATEWAY_SETTINGS },
    async (host, settings) => {
      const connectTo = peersOf('gateway', settings);
      await requireDatabase(host, 'gateway');
      const { gate } = await openGate(host, 'gateway', settings, connectTo);
      const { service, served } = await addGateway(
        host,
        settings,
        clientsOf(connectTo, settings),
        gate,
      );
      await host.serveGrpc(served, 0);
      await Promise.all([service.started, gate?.started]);
      return service.ports;
    },
  );
}
