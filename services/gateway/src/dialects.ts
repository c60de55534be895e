import { startCasa } from './casa/start-casa.js';
import type { StartDialect } from './dialect.js';

export const DIALECTS: StartDialect[] = [startCasa];
