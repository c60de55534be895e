import { SPACES_SERVICE } from '@entente/contracts';
import { defineService } from '@entente/runtime';

export default defineService({
  name: 'spaces',
  summary: 'the list of spaces, and which of them are awake',
  partOf: 'transport',
  scope: 'platform',
  contracts: [SPACES_SERVICE],
  calls: ['naming'],
  load: () => import('./index.js'),
});
