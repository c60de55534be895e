import type { Migration } from '@entente/store';
import { DESCRIPTION_TABLES } from './descriptions/sql/tables.js';
import { FACILITATOR_TABLES } from './facilitator/sql/tables.js';
import { STATE_TABLES } from './state/sql/tables.js';

export const DIRECTORY_SCHEMA = 'directory';

export const DIRECTORY_MIGRATIONS: Migration[] = [
  // New ones go at the end.
  DESCRIPTION_TABLES,
  STATE_TABLES,
  FACILITATOR_TABLES,
];
