export { startNaming, type NamingService } from './naming.js';
export type { NamingSecurity } from './deps.js';
export { NAMING_RULES } from './rules/calls.js';
export { NAMING_SETTINGS, type NamingSettings } from './settings.js';
export { NAMING_MIGRATIONS, NAMING_SCHEMA } from './sql/migrations.js';
