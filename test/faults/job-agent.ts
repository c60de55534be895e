// A coordinator or a worker of a fault run, as a process of its own that kills itself where told to.
// It is compiled alone, so it imports only types from the repository.
import { randomUUID } from 'node:crypto';
import { existsSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import type * as Sdk from '@entente/agent';
import type { Job, Message } from '@entente/agent';
import type { Order, Report, Work } from './job-plan.js';

const BIDDING_MS = 120_000;
/** About as long as a write takes, so that a kill falls before, during or after it. */
const WRITE_MS = 15;

const [name, access, killsFolder, sdk] = process.argv.slice(2) as [string, string, string, string];
const { connect } = (await import(sdk)) as typeof Sdk;

function report(what: Report): void {
  writeSync(1, `${JSON.stringify(what)}\n`);
}

/** Only the first process to come here dies, so it is never one that replays the job. */
function reach({ key, killPoint }: Order, point: string): void {
  const mark = join(killsFolder, key);
  if (point !== killPoint || existsSync(mark)) return;
  writeFileSync(mark, '');
  const signal = point.startsWith('frozen') ? 'SIGSTOP' : 'SIGKILL';
  report({ kind: 'kill', point, signal });
  const kill = (): unknown => process.kill(process.pid, signal);
  if (point.startsWith('as ')) setTimeout(kill, Math.random() * WRITE_MS);
  else kill();
}

async function coordinate({ content: order }: Message<Order>, job: Job): Promise<string> {
  const { key } = order;
  async function take(step: string, begin: (name: string) => Promise<unknown>): Promise<void> {
    report({ kind: 'begins', job: key, step });
    reach(order, `as ${step} begins`);
    report({ kind: 'outcome', job: key, step, value: JSON.stringify([await begin(step)]) });
    reach(order, `after ${step}`);
  }
  const to = (receiver: string, step: string): { receiver: string; content: Work } => ({
    receiver,
    content: { ...order, step },
  });
  const ask = async (step: string): Promise<string> =>
    (await job.ask(step, to('worker', step))).text;
  const reserve = (): string => {
    reach(order, 'frozen within reserve');
    reach(order, 'within reserve');
    return randomUUID();
  };

  await take('reserve', (step) => job.step(step, reserve));
  await take('charge', ask);
  await take('rest', (step) => job.sleep(step, 50));
  if (!order.isPlain) {
    await take('approve', async (step) => (await job.askBack(step, 'Go on?')).text);
    await take('paid', async (step) => (await job.waitFor(step)).text);
  }
  await Promise.all([
    take('pack', ask),
    take('insure', ask),
    take('note', async (step) => (await job.send(step, to('ledger', step))).messageId),
  ]);
  await take('ship', async (step) => {
    const options = { choose: (bids: Message[]) => bids[0], biddingMs: BIDDING_MS };
    return (await job.callForProposals(step, to('courier', step), options))!.result.text;
  });
  reach(order, 'as the reply leaves');
  return key;
}

function work({ id, content }: Message<Work>): string {
  report({ kind: 'mail', job: content.key, step: content.step, messageId: id });
  reach(content, 'within the work');
  reach(content, 'as the answer leaves');
  return randomUUID();
}

// It ends with the run, however that ends.
process.stdin.resume().once('close', () => process.exit());
const agent = await connect({
  ...(JSON.parse(access) as Sdk.ConnectOptions),
  name,
  shared: true,
  concurrency: 8,
  register: false,
});
if (name === 'coordinator') agent.job('request', coordinate);
else agent.on('request', work);
await agent.start();
report({ kind: 'ready' });
