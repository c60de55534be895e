import { expectsReply, isPlatformName, isRefusal } from '@entente/contracts';
import { advertise, transportAddress, unadvertise } from './advertising.js';
import { cancelBrokerings, takeAnswer } from './brokering/answers.js';
import { broker } from './brokering/begin.js';
import { readLabel } from './brokering/brokering.js';
import { Sorry, type Call } from './call.js';
import type { Desk, Handler } from './desk.js';
import { recommendAll, recommendOne, recruit } from './matchmaking.js';
import { broadcast, forward } from './relaying.js';
import { subscribe, unsubscribe } from './watching/subscribe.js';

const PERFORMATIVES = new Map<string, Handler>([
  ['advertise', advertise],
  ['unadvertise', unadvertise],
  ['recommend-one', recommendOne],
  ['recommend-all', recommendAll],
  ['broker-one', (desk, call) => broker(desk, call, 'one')],
  ['broker-all', (desk, call) => broker(desk, call, 'all')],
  ['recruit-one', (desk, call) => recruit(desk, call, false)],
  ['recruit-all', (desk, call) => recruit(desk, call, true)],
  ['forward', forward],
  ['broadcast', broadcast],
  ['transport-address', transportAddress],
  ['subscribe', subscribe],
  ['monitor', subscribe],
  ['discard', cancel],
  ['cancel', cancel],
  ['unsubscribe', cancel],
]);

/** What the message is, in a word from a fixed set, and what deals with it. */
export function handlerFor({ envelope }: Call): [kind: string, Handler] {
  const cited = readLabel(envelope.inReplyTo);
  if (cited) return ['answer', (desk, call) => takeAnswer(desk, call, cited)];
  if (isRefusal(envelope) || isPlatformName(envelope.sender)) return ['refusal', ignore];
  const performative = envelope.performative.toLowerCase();
  const handler = PERFORMATIVES.get(performative);
  return handler ? [performative, handler] : ['unknown', unknown];
}

async function cancel(desk: Desk, call: Call): Promise<void> {
  await cancelBrokerings(desk, call);
  await unsubscribe(desk, call);
  await call.confirm();
}

async function ignore(_: Desk, call: Call): Promise<void> {
  await call.acknowledge();
}

function unknown(_: Desk, call: Call): Promise<void> {
  const { envelope } = call;
  const known = [...PERFORMATIVES.keys()].join(', ');
  const reason = `the facilitator does not take ${envelope.performative.slice(0, 80)}; it takes ${known}`;
  // To answer an answer could begin an exchange that never ends.
  if (expectsReply(envelope) && !envelope.inReplyTo) throw new Sorry(reason);
  return Promise.resolve(call.reject(reason));
}
