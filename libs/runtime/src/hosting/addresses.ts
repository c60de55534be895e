// Discovery. A replica is told where the other services are, and tells its clients, so that one
// address finds them all.
import { DEFAULT_SERVER, homeOf } from '@entente/client';
import type { ServiceDefinition } from '../service-definition.js';
import type { Setting } from '../settings/settings.js';
import { optional, serverAddress } from '../settings/types.js';
import { callableServices, type Catalogue } from './catalogue.js';

/** A replica cannot ask anyone where these two are. */
const FIRST_ADDRESSES = {
  transport: {
    type: serverAddress,
    default: DEFAULT_SERVER,
    help: "the transport's gRPC address: a name that resolves to all replicas, or several IPv4 addresses",
  },
  naming: {
    type: serverAddress,
    default: '127.0.0.1:50052',
    help: "the naming service's gRPC address",
  },
};

/** The values of `addressSettings`. One that is not set is empty. */
export type Addresses = Record<string, string> & Record<keyof typeof FIRST_ADDRESSES, string>;

/** What clients and settings know a service by: the name of its proto package, if it has one. */
export function addressKeyOf({ contracts: [first] }: ServiceDefinition): string | undefined {
  return first && homeOf(first);
}

const advertisedKey = (key: string): string => `advertise${key[0]!.toUpperCase()}${key.slice(1)}`;

export function addressSettings(catalogue: Catalogue): Record<string, Setting<string>> {
  const used: Record<string, Setting<string>> = {};
  const advertised: typeof used = {};
  const unset = { type: optional(serverAddress), default: '' };
  for (const service of callableServices(catalogue)) {
    const key = addressKeyOf(service)!;
    const noun = service.noun ?? `the ${service.name} service`;
    used[key] = { ...unset, help: `${noun}'s gRPC address, if there is one` };
    advertised[advertisedKey(key)] = {
      ...unset,
      help: `where clients are told to find the ${key} service, if not where this one does`,
    };
  }
  return { ...used, ...FIRST_ADDRESSES, ...advertised };
}

/** What a replica of `own` tells clients. An empty address is the one that they called. */
export function addressesFor(
  catalogue: Catalogue,
  own: ServiceDefinition,
  addresses: Addresses,
): Record<string, string> {
  return Object.fromEntries(
    callableServices(catalogue).map((service) => {
      const key = addressKeyOf(service)!;
      return [key, service === own ? '' : addresses[advertisedKey(key)] || addresses[key]!];
    }),
  );
}
