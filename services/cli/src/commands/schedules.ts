import {
  pages,
  printEnvelope,
  shown,
  type Schedule,
  type Timing,
  type Transport,
} from '@entente/contracts';
import { UsageError } from '@entente/runtime';
import type { Command } from 'commander';
import { clientCommand, withMailbox, type ClientOptions } from '../client/options.js';
import { printList, printResult, shortened } from '../client/output.js';

type Options = ClientOptions & { agent?: string };

export function addCommand(program: Command): void {
  const schedules = program
    .command('schedules')
    .description('messages that the platform sends at set times');
  clientCommand(schedules, 'list')
    .description('list schedules, with their next ticks')
    .option('--agent <name>', "only this agent's (default: that of --as, or all)")
    .action((options: Options) =>
      withMailbox(options, ({ transport }) => list(transport, options)),
    );
  clientCommand(schedules, 'delete')
    .description('end a schedule')
    .argument('<key>', 'as listed')
    .option('--agent <name>', 'whose it is (default: that of --as)')
    .action(remove);
}

function list(transport: Transport, options: Options): Promise<void> {
  if (options.agent === '') throw new UsageError('--agent needs a name');
  const agent = options.agent ?? options.as;
  const listed = pages((pageToken) => transport.listSchedules({ agent, pageToken }));
  return printList(options.json, listed, (page) => page.schedules, toJson, {
    AGENT: ({ agent }) => agent,
    KEY: ({ key }) => key,
    WHEN: ({ timing }) => describe(timing!),
    NEXT: ({ nextAtMs }) => new Date(nextAtMs).toISOString(),
    MESSAGE: ({ envelope }) => shortened(printEnvelope(envelope!), 200),
  });
}

function toJson({ agent, key, timing, envelope, ttlMs, broadcast, nextAtMs }: Schedule): object {
  const { cron, timeZone, everyMs, atMs } = timing!;
  const at = atMs === undefined ? undefined : new Date(atMs);
  return {
    ...{ agent, key, cron, timeZone, everyMs, at, nextAt: new Date(nextAtMs) },
    ...{ ttlMs, broadcast, receiver: envelope!.receiver, kqml: printEnvelope(envelope!) },
  };
}

function describe({ cron, timeZone, everyMs }: Timing): string {
  return cron ? `${cron} (${timeZone})` : everyMs ? `every ${everyMs / 1000} s` : 'once';
}

function remove(key: string, options: Options): Promise<void> {
  const agent = options.agent ?? options.as;
  if (!agent) throw new UsageError('say whose it is: entente schedules delete --agent NAME KEY');
  return withMailbox(options, async ({ transport }) => {
    const { existed } = await transport.deleteSchedule({ agent, key });
    if (!existed) throw new Error(`${agent} has no schedule ${shown(key)}`);
    await printResult(options.json, { agent, key, deleted: true }, `deleted ${key}`);
  });
}
