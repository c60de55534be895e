import type { Store } from '@entente/runtime';
import type { Door } from '../door.js';

export interface LinkDeps extends Door {
  store: Store;
}
