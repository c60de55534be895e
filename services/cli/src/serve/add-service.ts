import type { Naming } from '@entente/contracts';
import {
  Gatekeeper,
  PROCESS_SETTINGS,
  readSettings,
  UsageError,
  type Settings,
  type SettingTable,
} from '@entente/runtime';
import type { Command } from 'commander';
import { ADDRESS_SETTINGS, addressesFor } from '../addresses.js';
import type { ConnectTo } from '../peers.js';
import { checkExposure, runProcess, type Host } from '../run-process.js';
import { addSettingOptions, VARIABLES_HELP } from '../setting-options.js';

const SHARED_SETTINGS = { ...PROCESS_SETTINGS, ...ADDRESS_SETTINGS };

export function addService<Table extends SettingTable>(
  serve: Command,
  name: string,
  description: string,
  table: Table,
  assemble: (
    host: Host,
    settings: Settings<typeof SHARED_SETTINGS> & Settings<Table>,
  ) => Promise<Record<string, number>>,
): void {
  const command = serve.command(name).description(description).addHelpText('after', VARIABLES_HELP);
  addSettingOptions(command, 'Options:', { ...SHARED_SETTINGS, ...table });
  command.action(async (flags: Record<keyof Table, string | boolean>) => {
    const shared = readSettings(SHARED_SETTINGS, flags as object, process.env);
    const own = readSettings(table, flags, process.env);
    checkExposure(shared);
    if (shared.secure && !shared.tlsCert)
      throw new UsageError('a service with --secure needs --tls-cert and --tls-key');
    if (!shared.databaseUrl)
      throw new UsageError(
        'a service on its own needs --database-url; for SQLite, use "entente up"',
      );
    const store = { url: shared.databaseUrl, isSecure: shared.secure };
    await runProcess(`entente-${name}`, shared, store, (host) => {
      host.addresses = addressesFor(name, shared);
      return assemble(host, { ...shared, ...own });
    });
  });
}

/** In secure mode: the naming service, and a gate that follows it. */
export async function openGate(
  host: Host,
  service: string,
  settings: Settings<typeof SHARED_SETTINGS>,
  connectTo: ConnectTo,
): Promise<{ naming?: Naming; gate?: Gatekeeper }> {
  if (!settings.secure) return {};
  const { naming } = connectTo(settings.naming);
  const gate = host.add(await Gatekeeper.open(host.context, service));
  gate.follow(naming);
  return { naming, gate };
}
