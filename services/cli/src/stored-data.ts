import { COMMITMENT_MIGRATIONS, COMMITMENT_SCHEMA } from '@entente/commitment';
import { DIRECTORY_MIGRATIONS, DIRECTORY_SCHEMA } from '@entente/directory';
import { GATEWAY_SCHEMAS } from '@entente/gateway';
import { NAMING_MIGRATIONS, NAMING_SCHEMA } from '@entente/naming';
import { text } from '@entente/runtime';
import { PROXY_MIGRATIONS, PROXY_SCHEMA } from '@entente/secure-proxy';
import type { Schema } from '@entente/store';
import { TRANSPORT_MIGRATIONS, TRANSPORT_SCHEMA } from '@entente/transport';

/** What a backup holds, with the busiest first. */
export const SCHEMAS: Schema[] = [
  { name: TRANSPORT_SCHEMA, migrations: TRANSPORT_MIGRATIONS },
  { name: NAMING_SCHEMA, migrations: NAMING_MIGRATIONS },
  { name: DIRECTORY_SCHEMA, migrations: DIRECTORY_MIGRATIONS },
  { name: COMMITMENT_SCHEMA, migrations: COMMITMENT_MIGRATIONS },
  { name: PROXY_SCHEMA, migrations: PROXY_MIGRATIONS },
  ...GATEWAY_SCHEMAS,
];

/** Every schema that a data folder may hold: also the console's sessions, and the guard's proofs. */
export const DATA_FILES: string[] = [...SCHEMAS.map(({ name }) => name), 'console', 'naming_gate'];

export const DATA_SETTING = {
  type: text('folder'),
  default: 'entente-data',
  help: "folder for the platform's SQLite data",
};
