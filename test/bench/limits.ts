import { once } from 'node:events';
import { connect as dial, type Socket } from 'node:net';
import type { Agent } from '@entente/agent';
import { openConnection } from '@entente/client';
import {
  createEnvelope,
  kqmlValue,
  messageOf,
  textValue,
  type Transport,
  type Value,
} from '@entente/contracts';
import { Deployment } from '../support/deployment.js';
import { connect } from './built-sdk.js';
import { idleSubscriptions } from './entente-broker.js';
import { idleModules } from './legacy-connections.js';
import { memory } from './memory.js';
import { residentMegabytes } from './platform.js';
import { inTime, report } from './report.js';

const MIB = 2 ** 20;
const CAP_MB = 512;
const REFUSED_WITHIN_MS = 2000;
const TIMED_OUT_WITHIN_MS = 90_000;
/** What V8 would allow itself in a container of that size. */
const HEAP_CAP = `--max-old-space-size=${CAP_MB / 2}`;

export async function limits(): Promise<void> {
  await pastEachLimit();
  await memory();
}

/** Takes one platform, with its default settings, past each of its limits in turn. */
async function pastEachLimit(): Promise<void> {
  const deployment = await Deployment.create({ shape: 'single' });
  const [process] = deployment.transports;
  process!.command.splice(1, 0, HEAP_CAP);
  await deployment.start();
  const { transport, close } = openConnection(deployment.server);
  const agent = await connect({ server: deployment.server });
  try {
    await Promise.all([timeOuts(agent, deployment.kqmlPort()), sizes(transport)]);
    await mailboxes(agent, transport);
    await connections(deployment);
    const peak = residentMegabytes(process!, 'peak');
    report('most resident', 'MB', [peak]);
    if (peak > CAP_MB) throw new Error(`that is over ${CAP_MB} MB`);
  } finally {
    await agent.close();
    close();
    await deployment.remove();
  }
}

async function refused(
  what: string,
  cause: RegExp,
  attempt: () => Promise<unknown>,
  withinMs = REFUSED_WITHIN_MS,
): Promise<void> {
  const startedMs = performance.now();
  const outcome = await inTime(withinMs, attempt()).then(() => 'it was accepted', messageOf);
  if (!cause.test(outcome)) throw new Error(`${what}: ${outcome}`);
  report(`${what}, refused after`, 'ms', [performance.now() - startedMs]);
}

async function sizes(transport: Transport): Promise<void> {
  const agent = 'sizes';
  await transport.registerAgent({ name: agent });
  const send = (content: Value): Promise<unknown> =>
    transport.sendMessage({
      envelope: createEnvelope({ performative: 'tell', receiver: agent, content }),
    });
  await send(textValue('x'.repeat(16 * MIB - 1024)));
  await transport.pullMessages({ agent });
  await refused('a message over 16 MiB', /max-message-size/, () =>
    send(textValue('x'.repeat(16 * MIB))),
  );
  await refused('nesting over 1,000', /max-kqml-depth/, () =>
    send(kqmlValue('('.repeat(MIB) + ')'.repeat(MIB))),
  );
  const subscriptions = idleSubscriptions(10_001);
  await transport.subscribe({ agent, subscriptions: subscriptions.slice(1) });
  await refused('subscription 10,001', /max-subscriptions/, () =>
    transport.subscribe({ agent, subscriptions: subscriptions.slice(0, 1) }),
  );
}

async function mailboxes(sender: Agent, transport: Transport): Promise<void> {
  async function fill(
    receiver: string,
    content: string,
    count: number,
    atOnce: number,
  ): Promise<void> {
    await transport.registerAgent({ name: receiver });
    for (let sent = 0; sent < count; sent += atOnce)
      await Promise.all(
        Array.from({ length: Math.min(atOnce, count - sent) }, () =>
          sender.send({ receiver, content }),
        ),
      );
  }
  const large = 'x'.repeat(MIB - 512);
  await fill('many', '', 1_000_000, 4000);
  await refused('message 1,000,001 in a mailbox', /max-mailbox-messages/, () =>
    sender.send({ receiver: 'many' }),
  );
  await fill('heavy', large, 1024, 8);
  await refused('a mailbox over 1 GiB', /max-mailbox-size/, () =>
    sender.send({ receiver: 'heavy', content: large }),
  );
  for (const name of ['heavy', 'sizes']) await transport.unregisterAgent({ name });
  const { droppedAtLimit } = await transport.listDeadLetters({ pageSize: 1 });
  if (droppedAtLimit === 0) throw new Error('the dead letters went over their limit');
  report('dead letters over 1 GiB, dropped and counted', 'messages', [droppedAtLimit]);
}

async function open(port: number): Promise<Socket> {
  const socket = dial({ host: '127.0.0.1', port }).on('error', () => {});
  await once(socket, 'connect');
  return socket;
}

/** Rejects with what the gateway said before it hung up. */
async function hungUp(socket: Socket): Promise<never> {
  let said = '';
  await new Promise((resolve) =>
    socket.on('data', (data) => (said += String(data))).once('close', resolve),
  );
  throw new Error(`closed: ${said}`);
}

async function connections(deployment: Deployment): Promise<void> {
  const sockets = await idleModules(deployment, 10_000);
  try {
    await refused('legacy connection 10,001', /closed/, async () =>
      hungUp(await open(deployment.kqmlPort())),
    );
    if (sockets.some(({ closed }) => closed)) throw new Error('an earlier connection was closed');
  } finally {
    for (const socket of sockets) socket.destroy();
  }
}

async function timeOuts(asker: Agent, port: number): Promise<void> {
  const socket = await open(port);
  socket.write('(tell :content (unfinished');
  await Promise.all([
    refused('a message left unfinished', /closed/, () => hungUp(socket), TIMED_OUT_WITHIN_MS),
    refused(
      'a question left unanswered',
      /30000 ms|\b30 s/,
      () => asker.ask({ receiver: asker.name }),
      TIMED_OUT_WITHIN_MS,
    ),
  ]);
}
