import { COMMITMENT_RULES, startCommitments } from '@entente/commitment';
import type { CommitmentPeers, CommitmentSettings } from '@entente/commitment';
import {
  COMMITMENT_SERVICE,
  NAMING_SERVICE,
  servicePrincipal,
  TRANSPORT_SERVICE,
  type Caller,
  type Naming,
  type NamingHandlers,
  type TransportHandlers,
} from '@entente/contracts';
import { startDirectory, type DirectoryPeers, type DirectorySettings } from '@entente/directory';
import { NAMING_RULES, startNaming, type NAMING_SETTINGS } from '@entente/naming';
import { Gatekeeper, guard, localClient, type Service, type Settings } from '@entente/runtime';
import {
  startTransport,
  TRANSPORT_RULES,
  type TransportService,
  type TransportSettings,
} from '@entente/transport';
import { parentDirectory } from './parent-directory.js';
import type { Host } from './run-process.js';

/** Calls a service in this process, as another. `gate` is there in secure mode only. */
export function callLocally<Api>(
  service: string,
  handlers: object,
  from: string,
  gate: Gatekeeper | undefined,
): Api {
  const id = servicePrincipal(from);
  const caller: Caller = {
    id,
    principal: id,
    name: '',
    serial: 0,
    trustLevel: 0,
    roles: ['service'],
    expiresAtMs: Infinity,
  };
  return localClient<Api>(service, handlers, gate ? { caller } : { service: from });
}

export interface AssembledNaming {
  service: Service;
  handlers: NamingHandlers;
  /** In secure mode: the gate for everything in this process, which follows this service. */
  gate: Gatekeeper | undefined;
  /** Resolves once both have started. */
  started: Promise<unknown>;
}

/** @param readSecret Given in secure mode only. */
export async function addNaming(
  host: Host,
  settings: Settings<typeof NAMING_SETTINGS>,
  readSecret: ((holder: string) => Promise<string | undefined>) | undefined,
): Promise<AssembledNaming> {
  const { context, pages } = host;
  const gate = readSecret && (await Gatekeeper.open(context, 'naming'));
  const service = host.add(
    await startNaming(context, settings, gate && { ledger: gate.ledger, readSecret }),
  );
  if (!gate) return { service, handlers: service.handlers, gate, started: service.started };
  host.add(gate);
  const handlers = guard(NAMING_SERVICE, service.handlers, NAMING_RULES, gate, context.log);
  const client = callLocally<Naming>(NAMING_SERVICE, handlers, 'naming', gate);
  pages.set('/.well-known/jwks.json', async () => ({
    body: (await client.getKeys({})).jwks,
    type: 'application/jwk-set+json',
  }));
  const started = service.started.then(() => {
    gate.follow(client);
    return gate.started;
  });
  started.catch(() => {});
  return { service, handlers, gate, started };
}

export async function addTransport(
  host: Host,
  settings: TransportSettings,
  gate: Gatekeeper | undefined,
): Promise<{ service: TransportService; handlers: TransportHandlers }> {
  const { context } = host;
  const service = host.add(await startTransport(context, settings));
  return {
    service,
    handlers: gate
      ? guard(TRANSPORT_SERVICE, service.handlers, TRANSPORT_RULES, gate, context.log)
      : service.handlers,
  };
}

/** Its handlers go by the full names of its gRPC services. */
export async function addDirectory(
  host: Host,
  settings: DirectorySettings,
  peers: DirectoryPeers,
  gate: Gatekeeper | undefined,
): Promise<{ service: Service; handlers: Record<string, object> }> {
  const { context } = host;
  const parent = parentDirectory(settings);
  const service = host.add(await startDirectory(context, settings, { ...peers, parent }));
  const served = service.services.map(({ name, handlers, rules }): [string, object] => [
    name,
    gate ? guard(name, handlers, rules, gate, context.log) : handlers,
  ]);
  return { service, handlers: Object.fromEntries(served) };
}

/** Its handlers go by the full name of its gRPC service. */
export async function addCommitments(
  host: Host,
  settings: CommitmentSettings,
  peers: CommitmentPeers,
  gate: Gatekeeper | undefined,
): Promise<{ service: Service; handlers: Record<string, object> }> {
  const { context } = host;
  const service = host.add(await startCommitments(context, settings, peers));
  const handlers = gate
    ? guard(COMMITMENT_SERVICE, service.handlers, COMMITMENT_RULES, gate, context.log)
    : service.handlers;
  return { service, handlers: { [COMMITMENT_SERVICE]: handlers } };
}
