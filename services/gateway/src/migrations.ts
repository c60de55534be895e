import type { Migration } from '@entente/store';

export const GATEWAY_SCHEMA = 'gateway';

export const GATEWAY_MIGRATIONS: Migration[] = [];
