import { availableParallelism, cpus } from 'node:os';
import { Argument, Command } from 'commander';
import { a2aCalls, a2aStreams } from './a2a.js';
import { againstJetStream, FAN_OUT, MANY_PAIRS, ONE_PAIR } from './against-jetstream.js';
import { casa } from './casa.js';
import { casaFile } from './casa-file.js';
import { search, watch } from './directory.js';
import { conversations, deadlines, untracked } from './commitments.js';
import { consoleHistory, openConsole } from './console.js';
import { growth } from './growth.js';
import { install } from './install.js';
import { jobs, postgresJobs, timers, waiting } from './jobs.js';
import { limits } from './limits.js';
import { parse } from './parse.js';
import { idleConnections, slowClients } from './legacy-connections.js';
import type { BenchOptions } from './platform.js';
import { proxy } from './proxy.js';
import { backlog } from './backlog.js';
import { failover } from './failover.js';
import { farAsk, farPairs, farPool, farReplicas } from './far-workloads.js';
import { processorTime } from './processor-time.js';
import { slowDisk } from './slow-disk.js';
import { roundTrip } from './round-trip.js';
import { revocation, secure } from './security.js';
import { floodedSpace, idleSpaces, moreDatabases, troubledDatabase } from './spaces.js';
import { start, subscriptions, trips } from './speed.js';
import { steady } from './steady.js';

const WORKLOADS: Record<string, (options: BenchOptions) => Promise<void>> = {
  'far-ask': farAsk,
  'far-pairs': farPairs,
  'far-replicas': farReplicas,
  'far-pool': farPool,
  failover,
  processor: processorTime,
  'slow-disk': slowDisk,
  install,
  start,
  trips,
  sdk: againstJetStream('single', ONE_PAIR),
  pairs: againstJetStream('single', MANY_PAIRS),
  'fan-out': againstJetStream('single', FAN_OUT),
  'round-trip': roundTrip,
  parse,
  subscriptions,
  backlog: backlog('single'),
  postgres: againstJetStream('cluster', ONE_PAIR),
  'postgres-backlog': backlog('cluster'),
  secure,
  revocation,
  proxy,
  conversations,
  deadlines,
  untracked,
  jobs,
  'postgres-jobs': postgresJobs,
  timers: timers('single'),
  'postgres-timers': timers('cluster'),
  waiting: waiting('single'),
  'postgres-waiting': waiting('cluster'),
  a2a: a2aCalls,
  'a2a-streams': a2aStreams,
  search: search('single'),
  'postgres-search': search('cluster'),
  watch,
  casa: casa('single'),
  'casa-file': casaFile,
  idle: idleConnections,
  'slow-clients': slowClients,
  console: openConsole,
  'console-history': consoleHistory,
  'idle-spaces': idleSpaces('single'),
  'postgres-idle-spaces': idleSpaces('cluster'),
  'flooded-space': floodedSpace('single'),
  'postgres-flooded-space': floodedSpace('cluster'),
  'troubled-database': troubledDatabase,
  'more-databases': moreDatabases,
  growth,
  limits,
  steady,
};

const command = new Command('npm run bench --')
  .addArgument(new Argument('[workloads...]', 'by default, all').choices(Object.keys(WORKLOADS)))
  .option('--runs <count>', 'how often to measure each', Number, 5)
  .option('--minutes <count>', 'how long the steady workload lasts', Number, 20)
  .option('--waiting-jobs <count>', 'how many the waiting workload leaves', Number, 100_000)
  .option('--facilitator-port <port>', 'a TRIPS Facilitator on loopback, to compare with', Number)
  .option('--release <folder>', 'a built checkout of another version, to compare with')
  .option('--node <programs...>', 'each node to install with, if not this one')
  .option('--npm <scripts...>', 'the bin/npm-cli.js of each npm to install with, if not this one')
  .option('--source <names...>', 'what to install from: clone, tarball or git; by default, each')
  .parse();

console.log(`${availableParallelism()} cores of ${cpus()[0]?.model}, Node ${process.version}`);
for (const name of command.args.length > 0 ? command.args : Object.keys(WORKLOADS)) {
  console.log(name);
  await WORKLOADS[name]!(command.opts<BenchOptions>());
}
