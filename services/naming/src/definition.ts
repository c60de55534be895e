import { NAMING_SERVICE } from '@entente/contracts';
import { defineService } from '@entente/runtime';

export default defineService({
  name: 'naming',
  summary: 'names, credentials and logins',
  contracts: [NAMING_SERVICE],
  calls: [],
  scope: 'platform',
  load: () => import('./index.js'),
});
