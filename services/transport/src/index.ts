export { TRANSPORT_SETTINGS, type TransportSettings } from './settings.js';
export { TRANSPORT_MIGRATIONS, TRANSPORT_SCHEMA } from './log/sql/migrations.js';
export { startTransport, type TransportService } from './transport.js';
export { TRANSPORT_RULES } from './handlers/rules.js';
