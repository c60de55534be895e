// `entente up`: every service in one process, on a data folder or on PostgreSQL.
import { messageOf } from '@entente/contracts';
import { checkDataFiles, lockDataFolder, recordDataFiles } from '@entente/store';
import type { ServiceContext } from '../service.js';
import { readSettings, type Flags, type SettingTable } from '../settings/settings.js';
import { DATA_SETTING, PROCESS_SETTINGS } from '../settings/shared.js';
import { listOf, text } from '../settings/types.js';
import { every } from '../time/clock.js';
import { schemasOf, settingsOf, wholeServices, type Catalogue } from './catalogue.js';
import { OwnAuthority } from './own-authority.js';
import { checkExposure, runProcess, type ProcessSettings } from './run-process.js';

const OWN_SETTINGS = {
  data: DATA_SETTING,
  tlsNames: {
    type: listOf(text('name')),
    default: '',
    help: 'with --secure and no --tls-cert: further host names for the certificate',
  },
  ...PROCESS_SETTINGS,
};
const CHECK_CERTIFICATE_MS = 10_000;
/** The process has one gate, which is opened for the first service. */
const GATE_SCHEMA = 'naming_gate';

/** By their heading in the help. A service's setting that only `up` takes is among the first. */
export async function platformSettings(catalogue: Catalogue): Promise<Map<string, SettingTable>> {
  const general: SettingTable = { data: DATA_SETTING };
  const tables = new Map([['Options', general]]);
  for (const service of wholeServices(catalogue)) {
    const { name, heading = name[0]!.toUpperCase() + name.slice(1).replaceAll('-', ' ') } = service;
    const table = await settingsOf(catalogue, service, 'up');
    tables.set(heading, table);
    for (const [key, setting] of Object.entries(table)) if (setting.only) general[key] = setting;
  }
  Object.assign(general, OWN_SETTINGS);
  return tables;
}

/** What a user needs, to be told how to connect. */
export interface Reachable extends ProcessSettings {
  /** In secure mode. */
  adminFolder: string | undefined;
}

/** @param advise Gives what to print once it is ready, from the ports that it really has. */
export async function runPlatform(
  catalogue: Catalogue,
  flags: Flags,
  advise: (platform: Reachable) => string,
): Promise<void> {
  const tables = (await platformSettings(catalogue)).values();
  const all = readSettings(Object.assign({}, ...tables) as SettingTable, flags, process.env);
  const settings = readSettings(OWN_SETTINGS, flags, process.env);
  checkExposure(settings);
  const store = settings.databaseUrl
    ? { url: settings.databaseUrl, isSecure: settings.secure }
    : { folder: settings.data };
  const files = await dataFilesOf(catalogue);
  const unlock = store.folder === undefined ? undefined : await lockDataFolder(store.folder);
  if (store.folder !== undefined) await checkDataFiles(store.folder, files);
  const own = settings.secure ? new OwnAuthority(settings.data) : undefined;
  const issue =
    own && !settings.tlsCert ? () => own.issue(settings.host, settings.tlsNames) : undefined;
  const issued = await issue?.();
  if (!issued) own?.trust(settings.tlsCa);
  own?.adminSecret();

  await runProcess(
    {
      ...settings,
      metricsTokenFile: settings.metricsTokenFile || (own?.secretFile('metrics-token') ?? ''),
      ...(issued && { tlsCert: issued.cert, tlsKey: issued.key, tlsCa: own!.caFile }),
    },
    {
      name: 'entente',
      store,
      group: { catalogue, settings: all, adminSecret: own && (() => own.adminSecret()) },
      addresses: {},
      start(group) {
        if (issue) keepRenewing(group.context, own!, issue);
        return group.startAll();
      },
      startInSpace: (group) => group.startAll(),
      async finish(ports) {
        if (store.folder !== undefined) await recordDataFiles(store.folder, files);
        return advise({ ...settings, ...ports, adminFolder: own?.adminFolder });
      },
    },
  ).finally(unlock);
}

/** Every schema that a data folder may hold. */
async function dataFilesOf(catalogue: Catalogue): Promise<string[]> {
  const code = await Promise.all(catalogue.map((service) => service.load()));
  return [
    ...(await schemasOf(catalogue)).map(({ name }) => name),
    ...code.flatMap(({ unsavedSchemas = [] }) => unsavedSchemas),
    GATE_SCHEMA,
  ];
}

function keepRenewing(
  { clock, log }: ServiceContext,
  own: OwnAuthority,
  issue: () => Promise<unknown>,
): void {
  every(clock, CHECK_CERTIFICATE_MS, async () => {
    try {
      if (own.isDue) await issue();
    } catch (error) {
      log.warn({ cause: messageOf(error) }, 'could not renew the certificate');
    }
  });
}
