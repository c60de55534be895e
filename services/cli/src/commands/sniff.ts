import { randomBytes } from 'node:crypto';
import { PROCESS_HOLD_MS } from '@entente/client';
import { messageOf, type Transport } from '@entente/contracts';
import { Pattern } from '@entente/kqml';
import type { Command } from 'commander';
import { follow } from '../client/follow.js';
import { clientCommand, parseArgument, withAccess, withAgent } from '../client/options.js';
import type { ClientOptions } from '../client/options.js';
import { counted, note } from '../client/output.js';

/** A sniffer that falls this far behind misses copies, and so never holds up the traffic itself. */
const BACKLOG = { maxMessages: 10_000, maxBytes: 64 * 2 ** 20 };

export function addCommand(program: Command): void {
  clientCommand(program, 'sniff')
    .description('print traffic as it passes, a message a line')
    .argument('[pattern]', "only what matches, such as '(request &key :receiver bob)'", '(* . *)')
    .action((pattern: string, options: ClientOptions) => {
      parseArgument('pattern', () => Pattern.parse(pattern));
      return withAgent(options, ({ name }) =>
        withAccess(options, ({ transport }) => sniff(transport, name, pattern, options.json)),
      );
    });
}

function sniff(
  transport: Transport,
  agent: string,
  pattern: string,
  isJson?: boolean,
): Promise<void> {
  const inbox = `sniff-${randomBytes(8).toString('hex')}`;
  const subscriptions = [
    { id: '', pattern, allTraffic: true, ownCopy: false, partition: 0, partitionCount: 0 },
  ];
  const subscribe = (): Promise<unknown> => transport.subscribe({ agent, inbox, subscriptions });
  let missed = 0;
  return follow(transport, {
    request: { agent, inbox, create: { holdMs: PROCESS_HOLD_MS, replyLabel: '', ...BACKLOG } },
    isJson,
    count: Infinity,
    isTemporary: true,
    onOpened: () => subscribe().then(() => note('sniffing; press Ctrl-C to stop')),
    onMissedCopies(total) {
      note(
        `missed ${counted(total - missed, 'message')}, as traffic came faster than it was printed`,
      );
      missed = total;
    },
    onNewInbox() {
      note('missed the traffic that passed while the platform was out of reach');
      missed = 0;
      subscribe().catch((error: unknown) => note(messageOf(error)));
    },
  });
}
