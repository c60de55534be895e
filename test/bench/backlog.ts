import { connect } from './built-sdk.js';
import {
  residentMegabytes,
  STORES,
  withPlatform,
  type BenchOptions,
  type Shape,
} from './platform.js';
import { alternating, report, reportRatio } from './report.js';
import { numbered } from './load.js';
import { streamBetweenAgents } from './sdk-load.js';
import { STREAMED } from './speed.js';

const BACKLOG = 1_000_000;
const FILLED_AT_ONCE = 4000;

/** Two like platforms carry the same traffic, but only one keeps the first million messages. */
export function backlog(shape: Shape): (options: BenchOptions) => Promise<void> {
  return ({ runs }) =>
    withPlatform(shape, (empty) =>
      withPlatform(shape, async (laden) => {
        await streamBetweenAgents(empty.server, BACKLOG);
        await fillMailbox(laden.server.split(',')[0]!);
        const [without, withBacklog] = await alternating(
          2 * runs,
          ...[empty, laden].map(
            ({ server }) =>
              () =>
                streamBetweenAgents(server, STREAMED),
          ),
        );
        reportRatio(
          `${STORES[shape]}: live traffic with a backlog of ${BACKLOG} / without`,
          withBacklog!,
          without!,
        );
        for (const [name, { transports }] of Object.entries({ without: empty, with: laden })) {
          report(`most resident in a transport, ${name} the backlog`, 'MB', [
            Math.max(...transports.map((one) => residentMegabytes(one, 'peak'))),
          ]);
        }
      }),
    );
}

async function fillMailbox(server: string): Promise<void> {
  const absent = await connect({ server, name: 'absent' });
  for (let sent = 0; sent < BACKLOG; sent += FILLED_AT_ONCE) {
    await Promise.all(
      Array.from({ length: FILLED_AT_ONCE }, (_, n) =>
        absent.send({ receiver: absent.name, content: numbered(sent + n) }),
      ),
    );
  }
  await absent.close();
}
