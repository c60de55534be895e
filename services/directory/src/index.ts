export type { DirectoryPeers } from './context.js';
export { startDirectory, type DirectoryService } from './directory.js';
export { DIRECTORY_MIGRATIONS, DIRECTORY_SCHEMA } from './migrations.js';
export { DIRECTORY_SETTINGS, type DirectorySettings } from './settings.js';
