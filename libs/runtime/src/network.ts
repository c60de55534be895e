// Listening on a port, and telling which network an address is in.
import { once } from 'node:events';
import { BlockList, isIP, type AddressInfo, type Server } from 'node:net';
import { port, type SettingType } from './settings/types.js';

export interface Network {
  address: string;
  prefix: number;
}

export const network: SettingType<Network> = {
  placeholder: 'cidr',
  parse(text) {
    const [, address = '', prefix] = /^([^/]+)(?:\/(\d+))?$/.exec(text) ?? [];
    const bits = isIP(address) === 4 ? 32 : 128;
    if (!isIP(address) || Number(prefix) > bits)
      throw new Error('expected addresses or networks such as 10.0.0.0/8');
    return { address, prefix: prefix ? Number(prefix) : bits };
  },
};

/** Gives the test of whether a numeric address is in any of the networks. */
export function inNetworks(networks: readonly Network[]): (address: string) => boolean {
  const list = new BlockList();
  for (const { address, prefix } of networks) list.addSubnet(address, prefix, familyOf(address));
  return (address) => isIP(address) !== 0 && list.check(address, familyOf(address));
}

export interface AllowedServer {
  network: Network;
  /** Undefined allows every port. */
  port: number | undefined;
}

const WITH_PORT = /^(?:\[(.+)\]|([^:]+)):(\d+)$/;

export const allowedServer: SettingType<AllowedServer> = {
  placeholder: 'cidr[:port]',
  parse(text) {
    const [, bracketed, plain, portText] = WITH_PORT.exec(text) ?? [];
    return {
      network: network.parse(bracketed ?? plain ?? text),
      port: portText === undefined ? undefined : port.parse(portText),
    };
  },
};

/** Gives the test of whether a numeric address may be dialled at this port. */
export function allowedAt(
  servers: readonly AllowedServer[],
  wanted: number,
): ((address: string) => boolean) | undefined {
  const allowed = servers.filter((server) => (server.port ?? wanted) === wanted);
  return allowed.length > 0 ? inNetworks(allowed.map((server) => server.network)) : undefined;
}

export const LOOPBACK: readonly Network[] = ['127.0.0.0/8', '::1'].map((one) => network.parse(one));

/** Whether only this machine can reach what listens on this host. */
export function isLoopbackHost(host: string): boolean {
  return host === 'localhost' || inNetworks(LOOPBACK)(host);
}

/** A listener on "::" reports IPv4 peers in IPv6 form. */
export function plainAddress(address = ''): string {
  return address.replace(/^::ffff:(?=\d+\.)/i, '');
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return isIP(address) === 4 ? 'ipv4' : 'ipv6';
}

/** Returns the port, which matters if 0 was asked for. `flag` is the setting to blame. */
export async function listen(
  server: Server,
  host: string,
  port: number,
  flag: string,
): Promise<number> {
  try {
    await once(server.listen(port, host), 'listening');
  } catch (cause) {
    throw listenError(cause as Error, host, port, flag);
  }
  return (server.address() as AddressInfo).port;
}

function listenError(cause: Error, host: string, port: number, flag: string): Error {
  const problem = cause.message.includes('EADDRINUSE')
    ? `port ${port} on ${host} is in use; stop what holds it, or choose another with ${flag}`
    : `cannot listen on ${host} port ${port} (--host, ${flag}): ${cause.message}`;
  return new Error(problem, { cause });
}
