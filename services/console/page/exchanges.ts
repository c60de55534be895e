// What Compose has sent, and what has come back. The waits go on whichever view is open.
import type { Exchange, Failure } from '../src/views.js';
import { failureOf, stream } from './api.js';
import { Shared } from './shared.js';

const WAIT_MS = 30_000;
const SEND_TIMEOUT_MS = 15_000;
/** Each wait takes one of the browser's six connections, and the rest of the page needs some. */
const MAX_KEPT = 3;

export interface Sent {
  events: Exchange[];
  isOver: boolean;
  /** Why the wait broke off. */
  failure?: Failure;
  stop: () => void;
}

/** The latest first. */
export const sent = new Shared<readonly Sent[]>([]);

/** Resolves once the message is accepted, and leaves the wait for its replies running. */
export async function send(text: string, waits: boolean): Promise<void> {
  const ended = new AbortController();
  const stop = (): void => ended.abort();
  // Only a wait is worth keeping in sight, or an earlier answer would pass for this message's.
  const waiting = sent.value.filter(({ isOver }) => !isOver);
  for (const oldest of waiting.splice(MAX_KEPT - 1)) oldest.stop();
  sent.set(waiting);
  const waitMs = waits ? WAIT_MS : 0;
  const options = { signal: ended.signal, silenceMs: waitMs + SEND_TIMEOUT_MS };
  const events = stream('sendMessage', { text, waitMs }, options);
  const { done, value: first } = await events.next();
  if (done) throw new Error('the stream has ended');
  const own: Sent = { events: [first], isOver: first.kind !== 'sent' || !first.isWaiting, stop };
  sent.set([own, ...sent.value]);
  void follow(own, events);
}

async function follow(own: Sent, events: AsyncIterable<Exchange>): Promise<void> {
  try {
    for await (const event of events) {
      own.events.push(event);
      sent.set(sent.value);
    }
  } catch (error) {
    own.failure = failureOf(error);
  }
  own.isOver = true;
  sent.set(sent.value);
}
