import { openChannel, type TlsTrust } from '@entente/client';
import { messageOf, PLATFORM_SERVICE, serviceDefinition } from '@entente/contracts';
import type { GetAddressesResponse } from '@entente/contracts';
import type { Health, ServiceDefinition } from '../service-definition.js';
import { addressKeyOf, type Addresses } from './addresses.js';
import { callableServices, type Catalogue } from './catalogue.js';

type Channel = ReturnType<typeof openChannel>;
type Method = Parameters<Channel['unary']>[0];

/** Asks one replica of each service whether it is serving. `tls` is there in secure mode only. */
export function remoteHealth(
  catalogue: Catalogue,
  own: ServiceDefinition,
  given: Addresses,
  tls: TlsTrust | undefined,
): (signal: AbortSignal) => Promise<Health[]> {
  const services = callableServices(catalogue)
    .map((service) => ({ name: service.name, key: addressKeyOf(service)! }))
    // In open mode nothing depends on the naming service.
    .filter(({ key }) => tls || key !== 'naming');
  const channels = new Map<string, Channel>();
  let told: Record<string, string> | undefined;

  function call<Response>(at: string, method: object, signal: AbortSignal): Promise<Response> {
    if (!channels.has(at)) channels.set(at, openChannel(at, undefined, tls));
    return channels.get(at)!.unary(method as Method, {})({}, { signal }) as Promise<Response>;
  }

  async function check(
    service: string,
    flag: string,
    at: string,
    signal: AbortSignal,
  ): Promise<Health> {
    if (!at)
      return told
        ? { service, state: 'absent', detail: `this platform has none (--${flag})` }
        : { service, state: 'down', detail: 'the transport has not said where it is' };
    // Only now, since most replicas never ask.
    const { service: health } = await import('grpc-health-check');
    try {
      const { status } = await call<{ status: string }>(at, health.Check!, signal);
      return status === 'SERVING'
        ? { service, state: 'up', detail: '' }
        : { service, state: 'down', detail: `it is not ready at ${at}` };
    } catch (error) {
      const isSilent = signal.aborted || messageOf(error).startsWith('no Entente platform');
      return { service, state: 'down', detail: isSilent ? `no answer at ${at}` : messageOf(error) };
    }
  }

  // The transport is where the others learn the addresses, and it is not told its own.
  if (addressKeyOf(own) === 'transport') {
    told = given;
    return (signal) =>
      Promise.all(
        services.map(async ({ name, key }) =>
          name === own.name
            ? { service: name, state: 'up', detail: '' }
            : check(name, key, given[key]!, signal),
        ),
      );
  }
  return async (signal) => {
    const getAddresses = serviceDefinition(PLATFORM_SERVICE).GetAddresses!;
    const asked = call<GetAddressesResponse>(given.transport, getAddresses, signal).then(
      ({ addresses }) => void (told = addresses),
      // The transport's own check reports it.
      () => {},
    );
    if (!told) await asked;
    return Promise.all(
      services.map(({ name, key }) => check(name, key, given[key] || told?.[key] || '', signal)),
    );
  };
}
