import { defaultServer, openConnection, registerName } from '@entente/client';
import { Agent } from './agent.js';
import { checkRange, MAX_CONCURRENCY, type ConnectOptions } from './options.js';
import { Session } from './session.js';

/**
 * Joins the platform, creating the name if it is new. The agent can send and ask at once, and takes
 * nobody's mail until `start` is called.
 */
export async function connect(options: ConnectOptions = {}): Promise<Agent> {
  if (typeof options !== 'object')
    throw new TypeError("connect takes options, as in connect({ name: 'greeter' })");
  const { server = defaultServer(), shared: isShared = false, onError } = options;
  const concurrency = checkRange('concurrency', options.concurrency ?? 1, 1, MAX_CONCURRENCY);
  if (isShared && options.name === undefined)
    throw new TypeError('a shared agent needs a name, by which its workers find each other');
  const { transport, close: disconnect } = openConnection(server);
  try {
    const { name, anonymous } = await registerName(transport, server, options.name);
    const report = (error: Error): void => {
      // Outside our own call stack, so that a listener that throws breaks nothing halfway.
      if (onError) queueMicrotask(() => onError(error));
      else console.error(`entente: ${name}: ${error.message}`);
    };
    const session = new Session(name, anonymous, transport, report);
    return await Agent.open(session, { concurrency, isShared, disconnect });
  } catch (error) {
    disconnect();
    throw error;
  }
}
