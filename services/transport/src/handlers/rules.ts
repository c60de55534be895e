import type { TransportHandlers } from '@entente/contracts';
import type { Rules } from '@entente/runtime';

/** Whose agent a call names can only be known under the lock, so `Access` checks the rest there. */
export const TRANSPORT_RULES: Rules<TransportHandlers> = {
  registerAgent: 'any credential',
  updateAgent: 'any credential',
  unregisterAgent: 'any credential',
  listAgents: 'any credential',
  sendMessage: 'any credential',
  sendBatches: 'any credential',
  receiveMessages: 'any credential',
  pullMessages: 'any credential',
  settleMessages: 'any credential',
  getWatermark: 'any credential',
  renewLease: 'any credential',
  closeReader: 'any credential',
  createInbox: 'any credential',
  listInboxes: 'any credential',
  peekInbox: 'any credential',
  purgeInbox: 'any credential',
  deleteInbox: 'any credential',
  subscribe: 'any credential',
  unsubscribe: 'any credential',
  listSubscriptions: 'any credential',
  defineGroup: 'any credential',
  deleteGroup: 'admin',
  joinGroups: 'any credential',
  leaveGroups: 'any credential',
  listGroups: 'any credential',
  listDeadLetters: 'any credential',
  replayDeadLetters: 'any credential',
  dropDeadLetters: 'any credential',
};
