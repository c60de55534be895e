import { GATEWAY_SERVICE } from '@entente/contracts';
import { defineService } from '@entente/runtime';

export default defineService({
  name: 'gateway',
  summary: 'raw TCP for legacy agents',
  noun: 'the gateway',
  contracts: [GATEWAY_SERVICE],
  calls: ['transport', 'directory', 'proxy', 'spaces'],
  rights: { speakForLegacyAgents: true },
  opensPorts: true,
  load: () => import('./index.js'),
});
