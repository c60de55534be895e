import { DIRECTORY_SCHEMA, DIRECTORY_SETTINGS } from '@entente/directory';
import type { Command } from 'commander';
import { addDirectory } from '../assembly/directory.js';
import { PEER_SETTINGS, peersOf } from '../peers.js';
import { addService, openGate } from './add-service.js';
import { requireDatabase, requireTransport } from './readiness.js';

export function addCommand(serve: Command): void {
  addService(
    serve,
    'directory',
    'descriptions, lifecycle, saved state and the facilitator',
    { ...PEER_SETTINGS, ...DIRECTORY_SETTINGS },
    async (host, settings) => {
      const connectTo = peersOf('directory', settings);
      const connection = connectTo(settings.transport);
      const { transport } = connection;
      requireTransport(host, connection);
      await requireDatabase(host, DIRECTORY_SCHEMA);
      const { naming, gate } = await openGate(host, 'directory', settings, connectTo);
      const { service, served } = await addDirectory(host, settings, { transport, naming }, gate);
      await host.serveGrpc(served, settings.maxMessageSize);
      await Promise.all([service.started, gate?.started]);
      return {};
    },
  );
}
