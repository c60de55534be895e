// The connections that the gateway makes to an agent's listener, one for each message.
import { randomBytes } from 'node:crypto';
import { FACILITATOR, nameKey } from '@entente/contracts';
import type { DialectContext } from '../dialect.js';
import type { Link } from '../net/link.js';
import type { Address } from '../net/links.js';
import { guardedListeners } from '../shared/listeners.js';
import type { Warn } from '../shared/refusals.js';
import type { DialledConnection, OpenCalls } from './open-calls.js';
import { COMPANIONS, type COMPANIONS_SETTINGS } from './settings.js';

const DIAL_TIMEOUT_MS = 5000;
const UPDATE_TIMEOUT_MS = 2000;
/**
 * When the Python client reaches the end of a connection, it closes its newest one, and so loses a
 * message that came too soon after. It gives no sign of being done, so it is given this long.
 */
const HANG_UP_MS = 25;

/** What the gateway dialled a connection for. */
export interface DialPurpose {
  /** Whose listener it is, if that is known. */
  agent: string;
  /** How many may come on it, beside an `update`. */
  answers: 'none' | 'one' | 'many';
}

export interface CompanionsContext extends DialectContext<typeof COMPANIONS_SETTINGS> {
  openCalls: OpenCalls;
  /** One for all connections, since each carries a single message. */
  warn: Warn;
  /** Makes what reads the answers on a connection that was dialled. */
  readAnswers(link: Link, call: DialPurpose): DialledConnection;
}

/**
 * Resolves with true once the operating system has taken the text, and otherwise says why not.
 *
 * @param mayGo Asked at the last moment. If not, nothing is written and the result is false.
 */
export function deliver(
  context: CompanionsContext,
  to: Address,
  text: string,
  purpose: DialPurpose,
  mayGo: () => Promise<boolean>,
): Promise<boolean> {
  return call(context, to, purpose, async (link) => {
    if (!(await mayGo())) return false;
    await write(context, link, text);
    return true;
  });
}

/** Resolves with the name in the `update`, if one came back on the same connection. */
export function ping(
  context: CompanionsContext,
  to: Address,
  agent: string,
): Promise<string | undefined> {
  const label = `ping-${randomBytes(6).toString('hex')}`;
  return call(context, to, { agent, answers: 'none' }, async (link, connection) => {
    await write(context, link, `(ping :sender ${FACILITATOR} :reply-with ${label})`);
    return within(context, UPDATE_TIMEOUT_MS, connection.updated);
  });
}

/** @param ifSilent The verdict on a listener that takes the ping, and says nothing on that connection. */
export function answersAs(
  context: CompanionsContext,
  at: Address,
  name: string,
  { ifSilent = false } = {},
): Promise<boolean> {
  return ping(context, at, '').then(
    (answerer) => (answerer === undefined ? ifSilent : nameKey(answerer) === nameKey(name)),
    () => false,
  );
}

/** Whether the listener is another agent's, which is protected. That one may have left it to this. */
export async function isGuarded(
  context: CompanionsContext,
  at: Address,
  name: string,
): Promise<boolean> {
  return (await guardedListeners(context))(name, at) && !(await answersAs(context, at, name));
}

async function call<Result>(
  context: CompanionsContext,
  to: Address,
  purpose: DialPurpose,
  talk: (link: Link, connection: DialledConnection) => Promise<Result>,
): Promise<Result> {
  let connection!: DialledConnection;
  const link = await context.links.dial(
    COMPANIONS,
    to,
    DIAL_TIMEOUT_MS,
    (dialled) => (connection = context.readAnswers(dialled, purpose)),
  );
  try {
    const result = await talk(link, connection);
    link.endOutput();
    context.openCalls.keep(to, link, connection);
    await within(context, HANG_UP_MS, connection.closed);
    return result;
  } catch (error) {
    link.close();
    throw error;
  }
}

async function write(context: CompanionsContext, link: Link, text: string): Promise<void> {
  const { unfinishedTimeout } = context.settings;
  const written = new Promise<boolean>((done) => link.write(Buffer.from(`${text}\n`), done));
  const isWritten = await within(context, unfinishedTimeout, written);
  if (isWritten === undefined)
    throw new Error(`it did not read a message in ${unfinishedTimeout} ms (--unfinished-timeout)`);
  if (!isWritten) throw new Error('its connection broke');
}

function within<Result>(
  { clock }: CompanionsContext,
  timeoutMs: number,
  promise: Promise<Result>,
): Promise<Result | undefined> {
  return new Promise((resolve) => {
    const cancel = clock.after(timeoutMs, () => resolve(undefined));
    void promise.then(resolve).finally(cancel);
  });
}
