import { DOOR_SERVICE } from '@entente/contracts';
import { defineService } from '@entente/runtime';

export default defineService({
  name: 'door',
  summary: 'lets A2A and MCP callers reach the agents that are exposed',
  heading: 'Front door',
  noun: 'the door',
  contracts: [DOOR_SERVICE],
  calls: ['transport', 'tasks', 'directory', 'naming'],
  rights: { relayOrigins: true, speakForLinks: true },
  load: () => import('./index.js'),
});
