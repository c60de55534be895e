import type { StartDialect } from './dialect.js';

export const DIALECTS: StartDialect[] = [];
