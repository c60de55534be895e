export * from './database.js';
export * from './data-folder.js';
export * from './migrations.js';
export * from './open-database.js';
export * from './statements.js';
