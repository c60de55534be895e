// A protected agent's own port must get no other agent's mail, which its proxy has not judged. The
// two may be of different dialects, which read much the same text.
import { listAll, nameKey, retrying, type Agent } from '@entente/contracts';
import { ownUrl } from '../casa/agents/identity.js';
import { isLoopback } from '../casa/format/addresses.js';
import type { Address } from '../net/links.js';
import { findAgents, type TransportAccess } from './agents.js';

/** Gives the test of whether a listener that an agent claims is that of another, protected one. */
export async function guardedListeners(
  caller: TransportAccess,
): Promise<(name: string, listener: Address) => boolean> {
  const { transport, stopping } = caller;
  const protections = await listAll('names', (pageToken) =>
    retrying(stopping, () => transport.listProtectedNames({ pageToken })),
  );
  const guarded = await findAgents(
    caller,
    protections.map(({ name }) => name),
  );
  return (name, listener) =>
    guarded.some(
      (owner) =>
        nameKey(owner.name) !== nameKey(name) &&
        listenerKeys(owner).includes(listenerKey(listener)),
    );
}

/** Where a legacy agent listens. A CASA agent's URL may spell its host in another way. */
export function listenerKeys(agent: Agent): string[] {
  const { host, port, address } = agent.spec?.dialect ? agent.spec.attributes : {};
  const url = ownUrl(agent);
  if (url)
    return [url.host, address || url.host].map((one) => listenerKey({ host: one, port: url.port }));
  return host ? [listenerKey({ host, port: Number(port) })] : [];
}

export function listenerKey({ host, port }: Address): string {
  return `${isLoopback(host) ? 'loopback' : host.toLowerCase()} ${port}`;
}
