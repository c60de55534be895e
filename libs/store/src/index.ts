export * from './backup.js';
export * from './database.js';
export { checkDataFiles, recordDataFiles } from './data-files.js';
export * from './data-folder.js';
export { migrate, SchemaTooNewError, type Migration } from './migrations.js';
export * from './open-database.js';
export * from './restore.js';
export * from './statements.js';
