// The databases, behind one interface. A service writes its SQL once, as PostgreSQL has it, and runs on
// either that or SQLite. Migrations, backups and noticing a store that has gone back are here too.
export { backUp, readBackup } from './backup.js';
export {
  Continuity,
  continuityMigration,
  mayHaveGoneBack,
  renewMark,
  skipAhead,
} from './continuity.js';
export * from './database.js';
export { checkDataFiles, recordDataFiles } from './data-files.js';
export * from './data-folder.js';
export { migrate, SchemaTooNewError, type Migration } from './migrations.js';
export * from './open-database.js';
export { backUpFromPostgres } from './postgres-backup.js';
export { isTemporary } from './postgres-errors.js';
export { parsePostgresUrl } from './postgres-url.js';
export { restore, type Schema } from './restore.js';
export * from './shared.js';
export * from './spaces.js';
export * from './statements.js';
export * from './with-schema.js';
export { freeBuffers } from './free-buffers.js';
