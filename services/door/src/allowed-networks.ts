// Where the door may dial: the one list for linked agents and for webhooks.
import {
  allowedAt,
  allowedServer,
  inNetworks,
  isLoopbackHost,
  listOf,
  LOOPBACK,
  network,
  type AllowedServer,
  type Settings,
  type SettingTable,
  type SettingType,
} from '@entente/runtime';

export const ALLOW_FLAG = '--door-allow';

const allowed: SettingType<AllowedServer | 'public'> = {
  placeholder: allowedServer.placeholder,
  parse: (text) => (text === 'public' ? text : allowedServer.parse(text)),
};

export const DIAL_SETTINGS = {
  doorAllow: {
    type: listOf(allowed),
    default: '',
    help: 'where links and webhooks may lead, such as 10.1.0.0/16, 10.0.0.5:443, or "public" for the Internet (unset: loopback in open mode on a loopback --host, or else nowhere)',
  },
} satisfies SettingTable;

/** Gives the test of a numeric address at a port, or nothing if no address is allowed there. */
export type AllowedNetworks = (port: number) => ((address: string) => boolean) | undefined;

const inAny = (networks: string): ((address: string) => boolean) =>
  inNetworks(networks.split(/\s+/).map((one) => network.parse(one)));

const isUnicast = inAny('0.0.0.0/0 2000::/3');
/** Private, local, reserved and multicast networks, and those that wrap an IPv4 address. */
const isSpecial = inAny(`0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16
  172.16.0.0/12 192.0.0.0/24 192.0.2.0/24 192.88.99.0/24 192.168.0.0/16 198.18.0.0/15
  198.51.100.0/24 203.0.113.0/24 224.0.0.0/3 2001::/23 2001:db8::/32 2002::/16 3fff::/20`);

/** Whoever can call an open platform on loopback can reach that machine's other ports anyway. */
export function allowedNetworks(
  { doorAllow }: Settings<typeof DIAL_SETTINGS>,
  { host, isSecure }: { host: string; isSecure: boolean },
): AllowedNetworks {
  if (doorAllow.length === 0) {
    const isAllowed = !isSecure && isLoopbackHost(host) ? inNetworks(LOOPBACK) : undefined;
    return () => isAllowed;
  }
  const servers = doorAllow.filter((one) => one !== 'public');
  return (port) => {
    const isListed = allowedAt(servers, port);
    if (!doorAllow.includes('public')) return isListed;
    return (address) => isListed?.(address) || (isUnicast(address) && !isSpecial(address));
  };
}
