import { DIRECTORY_SERVICE, FACILITATOR, STATE_SERVICE } from '@entente/contracts';
import { defineService } from '@entente/runtime';

export default defineService({
  name: 'directory',
  summary: 'descriptions, lifecycle, saved state and the facilitator',
  noun: 'the directory',
  contracts: [DIRECTORY_SERVICE, STATE_SERVICE],
  calls: ['transport', 'naming'],
  rights: { relayOrigins: true, endLegacyAgents: true, mailboxes: [FACILITATOR] },
  load: () => import('./index.js'),
});
