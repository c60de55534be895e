import { TASKS_MAILBOX, TASKS_SERVICE } from '@entente/contracts';
import { defineService } from '@entente/runtime';

export default defineService({
  name: 'tasks',
  summary: 'requests that outlive processes, and the jobs that serve them',
  heading: 'Tasks and jobs',
  contracts: [TASKS_SERVICE],
  calls: ['transport', 'naming'],
  rights: { relayOrigins: true, sendAdmittedMail: true, mailboxes: [TASKS_MAILBOX] },
  load: () => import('./index.js'),
});
