import type { Start } from '@entente/runtime';
import { startConsole } from './console-service.js';
import { CONSOLE_SETTINGS } from './settings.js';

/** Beside dist/entente.js, which this code is bundled into. */
const PAGE_FOLDER = new URL('console/', import.meta.url);

export const settings = CONSOLE_SETTINGS;
/** Its sessions. */
export const unsavedSchemas = ['console'];

export const start: Start<typeof settings, 'transport'> = (context, given, host) =>
  Promise.resolve(
    startConsole(context, given, { ...host, ...host.peers, pageFolder: PAGE_FOLDER }),
  );
