// DBOS, in a process of its own, since the async hooks that it turns on would slow Entente's agents.
// It works in its cheapest way: a workflow runs in the process that calls it, with no queue.
import { DBOS } from '@dbos-inc/dbos-sdk';
import { runJobsFor, threeSteps } from './job-load.js';

const runJob = DBOS.registerWorkflow(
  (text: string) => threeSteps(text, (name, run) => DBOS.runStep(run, { name })),
  { name: 'three-steps' },
);
DBOS.setConfig({ name: 'bench', systemDatabaseUrl: process.argv[2]!, logLevel: 'error' });
await DBOS.launch();

process.once('disconnect', () => process.exit());
process.on('message', ([durationMs, atOnce]: [number, number]) => {
  void runJobsFor(durationMs, atOnce, runJob).then((rate) => process.send!(rate));
});
process.send!('ready');
