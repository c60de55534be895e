import {
  CLIENT_SERVICES,
  methodName,
  PLATFORM_SERVICE,
  serviceDefinition,
  StatusError,
  TRANSPORT_SERVICE,
  type CallOptions,
  type Clients,
  type Platform,
} from '@entente/contracts';
import { openChannel, type Channel, type Method, type Signing } from './channel.js';
import type { Streaming, Unary } from './channel.js';
import { homeOf, Locator } from './locator.js';
import type { TlsTrust } from './tls-trust.js';

export { CLIENT_SERVICES, type Clients };
export { type Signing } from './channel.js';

export const DEFAULT_SERVER = '127.0.0.1:50051';

export interface Connection extends Clients {
  /** For another caller, on the same sockets. */
  signedBy: (signing: Signing) => Clients;
  /** Resolves once the first address has answered. */
  ping: () => Promise<void>;
  close: () => void;
}

export interface ConnectionOptions extends Signing {
  /** In open mode: the platform service that is calling, if it is one. */
  service?: string;
  tls?: TlsTrust;
  /** By service, such as `directory`: where it is, whatever the platform says. */
  addresses?: Record<string, string | undefined>;
}

/**
 * Reaches every service, wherever the one at this address says that it is.
 *
 * @param address HOST:PORT, or several IPv4 ones with commas between.
 */
export function openConnection(
  address: string,
  { service, tls, addresses = {}, ...signing }: ConnectionOptions = {},
): Connection {
  const first = openChannel(address, service, tls);
  const channels = new Map([[address, first]]);
  let isClosed = false;
  const getAddresses = first.unary(serviceDefinition(PLATFORM_SERVICE).GetAddresses!, {});
  const locator = new Locator(address, addresses, getAddresses as Platform['getAddresses']);

  function channelTo(at: string): Channel {
    // The first is closed too, and says so.
    if (isClosed) return first;
    if (!channels.has(at)) channels.set(at, openChannel(at, service, tls));
    return channels.get(at)!;
  }

  function unary(home: string, method: Method, signing: Signing): Unary {
    return async (request, options = {}) => {
      const tried = locator.addressOf(home);
      try {
        return await channelTo(tried).unary(method, signing)(request, options);
      } catch (error) {
        await locator.recover(home, tried, error, options);
        return channelTo(locator.addressOf(home)).unary(method, signing)(request, options);
      }
    };
  }

  function streaming(home: string, method: Method, signing: Signing): Streaming {
    async function* located(request: object, options: CallOptions = {}): AsyncGenerator<object> {
      if (method.requestStream) await locator.lookOnce(home, options);
      const tried = locator.addressOf(home);
      try {
        yield* channelTo(tried).streaming(method, signing)(request, options);
      } catch (error) {
        await locator.recover(home, tried, error, options);
        if (method.requestStream) throw new StatusError('UNAVAILABLE', `the ${home} has moved`);
        yield* channelTo(locator.addressOf(home)).streaming(method, signing)(request, options);
      }
    }
    // Mail flows through these, and an earlier call has always found the transport.
    return home === homeOf(TRANSPORT_SERVICE)
      ? (request, options) =>
          channelTo(locator.addressOf(home)).streaming(method, signing)(request, options)
      : located;
  }

  function clientOf(name: string, signing: Signing): object {
    const methods = Object.entries(serviceDefinition(name)).map(([rpc, method]) => [
      methodName(rpc),
      (method.responseStream ? streaming : unary)(homeOf(name), method, signing),
    ]);
    return Object.fromEntries(methods) as object;
  }

  const signedBy = (signing: Signing): Clients =>
    Object.fromEntries(
      Object.entries(CLIENT_SERVICES).map(([key, name]) => [key, clientOf(name, signing)]),
    ) as unknown as Clients;

  return {
    ...signedBy(signing),
    signedBy,
    ping: async () => void (await getAddresses({})),
    close() {
      isClosed = true;
      for (const channel of channels.values()) channel.close();
    },
  };
}
