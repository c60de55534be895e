import { expectsReply, isPlatformName, isRefusal } from '@entente/contracts';
import { advertise, transportAddress, unadvertise } from './advertising.js';
import { cancelBrokerings, takeAnswer } from './brokering/answers.js';
import { broker } from './brokering/begin.js';
import { readLabel } from './brokering/brokering.js';
import { Sorry, type Call } from './call.js';
import type { FacilitatorDeps, Handler } from './deps.js';
import { recommendAll, recommendOne, recruit } from './matchmaking.js';
import { broadcast, forward } from './relaying.js';
import { subscribe, unsubscribe } from './watching/subscribe.js';

const PERFORMATIVES = new Map<string, Handler>([
  ['advertise', advertise],
  ['unadvertise', unadvertise],
  ['recommend-one', recommendOne],
  ['recommend-all', recommendAll],
  ['broker-one', (deps, call) => broker(deps, call, 'one')],
  ['broker-all', (deps, call) => broker(deps, call, 'all')],
  ['recruit-one', (deps, call) => recruit(deps, call, false)],
  ['recruit-all', (deps, call) => recruit(deps, call, true)],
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
  if (cited) return ['answer', (deps, call) => takeAnswer(deps, call, cited)];
  if (isRefusal(envelope) || isPlatformName(envelope.sender)) return ['refusal', ignore];
  const performative = envelope.performative.toLowerCase();
  const handler = PERFORMATIVES.get(performative);
  return handler ? [performative, handler] : ['unknown', unknown];
}

async function cancel(deps: FacilitatorDeps, call: Call): Promise<void> {
  await cancelBrokerings(deps, call);
  await unsubscribe(deps, call);
  await call.confirm();
}

async function ignore(_: FacilitatorDeps, call: Call): Promise<void> {
  await call.acknowledge();
}

function unknown(_: FacilitatorDeps, call: Call): Promise<void> {
  const { envelope } = call;
  const known = [...PERFORMATIVES.keys()].join(', ');
  const reason = `the facilitator does not take ${envelope.performative.slice(0, 80)}; it takes ${known}`;
  // To answer an answer could begin an exchange that never ends.
  if (expectsReply(envelope) && !envelope.inReplyTo) throw new Sorry(reason);
  return Promise.resolve(call.reject(reason));
}
