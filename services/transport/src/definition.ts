import { TRANSPORT_SERVICE } from '@entente/contracts';
import { defineService } from '@entente/runtime';

export default defineService({
  name: 'transport',
  summary: 'mailboxes, subscriptions, groups and dead letters',
  contracts: [TRANSPORT_SERVICE],
  calls: ['naming'],
  // The list of spaces runs in its replicas, and calls the naming service as it.
  rights: { setSpaces: true },
  load: () => import('./index.js'),
});
