import { COMMITMENT_MAILBOX, COMMITMENT_SERVICE } from '@entente/contracts';
import { defineService } from '@entente/runtime';

export default defineService({
  name: 'commitment',
  summary: 'who owes what to whom, by when',
  heading: 'Commitments',
  contracts: [COMMITMENT_SERVICE],
  calls: ['transport', 'naming'],
  rights: { readAllTraffic: true, reportAsFacilitator: true, mailboxes: [COMMITMENT_MAILBOX] },
  load: () => import('./index.js'),
});
