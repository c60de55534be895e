import { TRAFFIC_LOG_MAILBOX } from '@entente/contracts';
import { defineService } from '@entente/runtime';

export default defineService({
  name: 'traffic-log',
  summary: 'writes every accepted message to a file',
  partOf: 'transport',
  contracts: [],
  calls: ['transport'],
  rights: { readAllTraffic: true, mailboxes: [TRAFFIC_LOG_MAILBOX] },
  load: () => import('./index.js'),
});
