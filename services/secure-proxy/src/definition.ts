import { PROXY_SERVICE } from '@entente/contracts';
import { defineService } from '@entente/runtime';

export default defineService({
  name: 'secure-proxy',
  summary: 'filters and signs mail for protected agents',
  noun: 'the secure proxy',
  contracts: [PROXY_SERVICE],
  calls: ['transport'],
  rights: { screenInboxes: true },
  load: () => import('./index.js'),
});
