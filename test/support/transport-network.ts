import type { Deployment } from './deployment.js';
import { FarLink } from './far-link.js';
import type { Replica } from './replica.js';

/** Each transport replica's way to PostgreSQL, and the way of the other replicas to it. */
export type TransportNetwork = Map<Replica, { database: FarLink; peers: FarLink }>;

/** Call it before the deployment starts. */
export async function layNetwork(
  { transports }: Deployment,
  delayMs = 0,
): Promise<TransportNetwork> {
  const network: TransportNetwork = new Map();
  for (const replica of transports) {
    const { settings } = replica;
    const url = new URL(String(settings.databaseUrl));
    const database = await FarLink.to(Number(url.port), delayMs);
    const peers = await FarLink.to(Number(settings.grpcPort));
    url.port = String(database.port);
    Object.assign(settings, { databaseUrl: url.href, advertiseReplica: `127.0.0.1:${peers.port}` });
    network.set(replica, { database, peers });
  }
  return network;
}

export function closeNetwork(network: TransportNetwork): void {
  for (const { database, peers } of network.values())
    for (const link of [database, peers]) link.close();
}

/** The running transport replicas that say that they own the mail. */
export async function ownersOf(deployment: Deployment): Promise<Replica[]> {
  const owns = async (replica: Replica): Promise<boolean> => {
    const { text } = await deployment.get(replica, '/metrics').catch(() => ({ text: '' }));
    return /^entente_mail_owner 1$/m.test(text);
  };
  const answers = await Promise.all(deployment.transports.map(owns));
  return deployment.transports.filter((_, index) => answers[index]);
}
