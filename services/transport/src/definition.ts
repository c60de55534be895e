import { TRANSPORT_SERVICE } from '@entente/contracts';
import { defineService } from '@entente/runtime';

export default defineService({
  name: 'transport',
  summary: 'mailboxes, subscriptions, groups and dead letters',
  contracts: [TRANSPORT_SERVICE],
  calls: ['naming'],
  load: () => import('./index.js'),
});
