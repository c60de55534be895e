import { Command, Option } from 'commander';
import { check } from './checker.js';
import { runWithFaults } from './fault-run.js';

const { shape, seed, faults, secure, only, spaces } = new Command('npm run faults --')
  .addOption(new Option('--shape <shape>').choices(['cluster', 'single']).default('cluster'))
  .option('--secure', "in secure mode, with only the transport's senders and readers, and jobs")
  .option('--only <pattern>', 'the faults whose names match', (text) => new RegExp(text))
  .option('--spaces <count>', 'how many spaces run beside the default one', Number, 0)
  .option('--faults <count>', 'how many faults', Number, 200)
  .option(
    '--seed <number>',
    'fixes the faults and the messages, though not their timing',
    Number,
    Date.now() % 1_000_000,
  )
  .parse()
  .opts<{
    shape: 'cluster' | 'single';
    seed: number;
    faults: number;
    spaces: number;
    secure?: boolean;
    only?: RegExp;
  }>();

console.log(`${faults} faults, ${shape} shape, seed ${seed}`);
let count = 0;
const { history: inDefault, inSpaces } = await runWithFaults({
  shape,
  seed,
  faults,
  secure,
  only,
  spaces,
  onFault: (name, { sends }) => console.log(`${++count}. ${name}, after ${sends.length} sends`),
});

for (const history of [inDefault, ...inSpaces]) {
  const { sends, deliveries, deadLetters, debts, jobs, killPoints, doorCalls } = history;
  const acknowledged = sends.filter(({ outcome }) => outcome === 'acknowledged').length;
  console.log(
    `${sends.length} sends, ${acknowledged} acknowledged, ${deliveries.length} deliveries, ${deadLetters.length} dead letters, ${debts.length} commitments, ${jobs.length} jobs, ${killPoints.length} kills of their agents, ${doorCalls.length} calls at the door`,
  );
  for (const [promise, violations] of Object.entries(check(history))) {
    console.log(
      [`${violations.length === 0 ? 'kept  ' : 'BROKEN'} ${promise}`, ...violations].join(
        '\n         ',
      ),
    );
    if (violations.length > 0) process.exitCode = 1;
  }
}
