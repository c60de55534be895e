import { CONSOLE_MAILBOX } from '@entente/contracts';
import { defineService } from '@entente/runtime';

export default defineService({
  name: 'console',
  summary: 'the web page that shows agents, conversations and commitments',
  contracts: [],
  calls: ['transport'],
  rights: { readAllTraffic: true, mailboxes: [CONSOLE_MAILBOX] },
  load: () => import('./index.js'),
});
