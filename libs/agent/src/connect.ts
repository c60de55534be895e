import { openAccess, SignatureCheck } from '@entente/client';
import { Agent } from './agent.js';
import { checkOptions } from './checks.js';
import { checkListing } from './directory/directory.js';
import { CONNECT_OPTIONS, type ConnectOptions } from './options.js';
import { Session } from './session/session.js';

/**
 * Joins the platform, creating the name if it is new. The agent can send and ask at once, and takes
 * nobody's mail until `start` is called.
 */
export async function connect(options: ConnectOptions = {}): Promise<Agent> {
  if (typeof options !== 'object')
    throw new TypeError("connect takes options, as in connect({ name: 'greeter' })");
  const { shared: isShared = false, onError } = checkOptions('connect', options, CONNECT_OPTIONS);
  const concurrency = Math.ceil(options.concurrency ?? 1);
  if (isShared && options.name === undefined)
    throw new TypeError('a shared agent needs a name, by which its workers find each other');
  const listing = checkListing(options);
  const access = await openAccess(options);
  const { transport, proxy, identity } = access;
  try {
    const { name, anonymous } = await access.register();
    const report = (error: Error): void => {
      // Outside our own call stack, so that a listener that throws breaks nothing halfway.
      if (onError) queueMicrotask(() => onError(error));
      else console.error(`entente: ${name}: ${error.message}`);
    };
    const isRequired = options.requireSignature;
    const signatures = new SignatureCheck(proxy, name, { isRequired, report });
    const session = new Session(name, anonymous, transport, report, signatures, identity);
    return await Agent.open(session, access, { concurrency, isShared, listing });
  } catch (error) {
    access.close();
    throw error;
  }
}
