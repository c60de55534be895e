import { openConnection, Producer, type Connection } from '@entente/client';
import { COMMITMENT_MAILBOX, createEnvelope, pause, type Envelope } from '@entente/contracts';
import { residentMegabytes, withPlatform, type BenchOptions } from './platform.js';
import { alternating, quantile, report, reportRatio } from './report.js';
import { numbered } from './load.js';
import { streamBetweenAgents, withPair } from './sdk-load.js';
import { STREAMED } from './speed.js';

const CONVERSATIONS = 50_000;
const PACE = 5000;
const PACED_SECONDS = 20;
const ASKS_IN_FLIGHT = 2000;
const OUTSTANDING = 1_000_000;
const FILLED_AT_ONCE = 5000;
const DEADLINES = 2000;
const DEADLINES_OVER_MS = 10_000;

async function withConnection<T>(
  connection: Connection,
  work: (connection: Connection) => Promise<T>,
): Promise<T> {
  return work(connection).finally(connection.close);
}

/** Copies of traffic that have yet to be judged. */
async function unjudged({ transport }: Connection): Promise<number> {
  const { inboxes } = await transport.listInboxes({ agent: COMMITMENT_MAILBOX });
  return inboxes.reduce((sum, { waiting }) => sum + waiting, 0);
}

export function conversations({ runs }: BenchOptions): Promise<void> {
  return withPlatform('single', ({ server }) =>
    withConnection(openConnection(server), async (connection) => {
      await converse(server, connection, CONVERSATIONS / 5);
      const [rates] = await alternating(runs, () => converse(server, connection, CONVERSATIONS));
      report('SDK asks, answered and judged, on SQLite', 'conversations/s', rates!);
      const backlogs: number[] = [];
      let isOver = false;
      const sample = async (): Promise<void> => {
        for (; !isOver; await pause(250)) backlogs.push(await unjudged(connection));
      };
      const sampling = sample();
      const rate = await converse(server, connection, PACE * PACED_SECONDS, PACE).finally(
        () => (isOver = true),
      );
      await sampling;
      report(`offered ${PACE} a second for ${PACED_SECONDS} s`, 'conversations/s', [rate]);
      const quarter = Math.ceil(backlogs.length / 4);
      report('waiting to be judged, in the first quarter', 'messages', backlogs.slice(0, quarter));
      report('and in the last', 'messages', backlogs.slice(-quarter));
    }),
  );
}

/** Conversations a second, from the first ask until the last is counted as kept. */
function converse(
  server: string,
  { commitments }: Connection,
  total: number,
  perSecond = Infinity,
): Promise<number> {
  return withPair(server, async (asker, answerer) => {
    await answerer.on('request', ({ text }) => text).start();
    const startedMs = performance.now();
    let asked = 0;
    const keepAsking = async (): Promise<void> => {
      for (let n; (n = asked++) < total;) {
        const earlyMs = startedMs + (1000 * n) / perSecond - performance.now();
        if (earlyMs > 0) await pause(earlyMs);
        await asker.ask({ receiver: answerer.name, content: numbered(n) });
      }
    };
    await Promise.all(Array.from({ length: ASKS_IN_FLIGHT }, keepAsking));
    for (let kept = 0; kept < total;) {
      const record = await commitments.getDebtorRecord({ debtor: answerer.name });
      if (record.broken + record.late + record.cancelled > 0)
        throw new Error(`not all were kept: ${JSON.stringify(record)}`);
      ({ kept } = record);
    }
    return (1000 * total) / (performance.now() - startedMs);
  });
}

export function deadlines({ runs }: BenchOptions): Promise<void> {
  return withPlatform(
    'single',
    ({ server, commitments: [process] }) =>
      withConnection(openConnection(server), async (connection) => {
        const { transport } = connection;
        for (const name of ['creditor', 'debtor']) await transport.registerAgent({ name });
        const producer = new Producer(transport);
        let labels = 0;
        const ask = (replyByMs: number): Promise<unknown> => {
          const parties: Partial<Envelope> = { sender: 'creditor', receiver: 'debtor' };
          const fields = {
            ...parties,
            performative: 'request',
            replyWith: `q${++labels}`,
            replyByMs,
          };
          return producer.send({ envelope: createEnvelope(fields) });
        };
        try {
          while (labels < OUTSTANDING) {
            await Promise.all(
              Array.from({ length: FILLED_AT_ONCE }, () => ask(Date.now() + 86_400_000)),
            );
            await transport.purgeInbox({ agent: 'debtor' });
            while ((await unjudged(connection)) > FILLED_AT_ONCE) await pause(20);
            if ([OUTSTANDING / 10, OUTSTANDING / 2, OUTSTANDING].includes(labels))
              report(`resident with ${labels} outstanding`, 'MB', [
                residentMegabytes(process!, 'now'),
              ]);
          }
          const [delays] = await alternating(runs, () => violationDelays(connection, ask));
          for (const [name, share] of Object.entries({ median: 0.5, p99: 0.99 })) {
            const values = delays!.map((one) => quantile(one, share));
            report(`from a deadline to a watcher's hearing of it, ${name}`, 'ms', values);
          }
        } finally {
          await producer.close(1000);
        }
      }),
    { settings: { maxOpenCommitmentsSize: '2GiB' } },
  );
}

async function violationDelays(
  { commitments }: Connection,
  ask: (replyByMs: number) => Promise<unknown>,
): Promise<number[]> {
  const delays: number[] = [];
  const { cursor } = await commitments.listCommitments({ pageSize: 1 });
  const firstMs = Date.now() + 2000;
  await Promise.all(
    Array.from({ length: DEADLINES }, (_, n) => ask(firstMs + (n * DEADLINES_OVER_MS) / DEADLINES)),
  );
  for await (const response of commitments.watchCommitments({ cursor })) {
    for (const { state, dueAtMs } of response.commitments)
      if (state === 'COMMITMENT_STATE_VIOLATED') delays.push(Date.now() - dueAtMs);
    if (delays.length >= DEADLINES) break;
  }
  return delays;
}

/** Two like platforms carry the same tells, but one has lost the commitment service's subscriptions. */
export function untracked({ runs }: BenchOptions): Promise<void> {
  return withPlatform('single', (watched) =>
    withPlatform('single', async (unwatched) => {
      const agent = COMMITMENT_MAILBOX;
      await withConnection(
        openConnection(unwatched.server, { service: 'commitment' }),
        async ({ transport }) => {
          for (const { name: inbox } of (await transport.listInboxes({ agent })).inboxes)
            await transport.subscribe({ agent, inbox, replace: true });
        },
      );
      const measures = [watched, unwatched].map(
        ({ server }) =>
          () =>
            streamBetweenAgents(server, STREAMED),
      );
      await alternating(1, ...measures);
      const [withService, without] = await alternating(2 * runs, ...measures);
      reportRatio(
        'traffic that creates no commitment, watched / unwatched',
        withService!,
        without!,
      );
    }),
  );
}
