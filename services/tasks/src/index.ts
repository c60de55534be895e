import { TASKS_SERVICE, type TasksHandlers } from '@entente/contracts';
import type { Rules, Start } from '@entente/runtime';
import { TASKS_SETTINGS } from './settings.js';
import { TASKS_MIGRATIONS, TASKS_SCHEMA } from './sql/migrations.js';
import { startTasks } from './tasks-service.js';

export { startTasks };

export const settings = TASKS_SETTINGS;
export const schemas = [{ name: TASKS_SCHEMA, migrations: TASKS_MIGRATIONS }];
export const probes = ['transport'] as const;

export const start: Start<typeof settings, 'transport' | 'naming'> = async (
  context,
  given,
  host,
) => {
  const naming = host.isSecure ? host.peers.naming : undefined;
  const service = await startTasks(context, given, host.peers.transport, naming);
  return {
    ...service,
    services: [{ name: TASKS_SERVICE, handlers: service.handlers, rules: TASKS_RULES }],
    maxMessageSize: given.maxMessageSize,
  };
};

/** Whose task a call names is known only once it is read, so `Access` checks the rest then. */
const TASKS_RULES: Rules<TasksHandlers> = {
  startTasks: 'any credential',
  getTask: 'any credential',
  getTaskHistory: 'any credential',
  listTasks: 'any credential',
  watchTask: 'any credential',
  followTasks: 'any credential',
  watchChanges: 'any credential',
  answerTask: 'any credential',
  signalTask: 'any credential',
  cancelTask: 'any credential',
  retryTask: 'any credential',
  reportTasks: 'any credential',
  receiveRuns: 'any credential',
  beginJobs: 'any credential',
  updateRuns: 'any credential',
  keepBid: 'any credential',
  takeBid: 'any credential',
};
