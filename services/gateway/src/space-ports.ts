// Legacy agents cannot name a space, so they are in that of the port which they connect to. A space
// with ports has a gateway of its own, with the same settings but for those.
import { checkSpaceName, DEFAULT_SPACE } from '@entente/contracts';
import { flagName, listOf, port, type SettingType } from '@entente/runtime';
import { DIALECTS, PORT_USES, type GatewaySettings } from './dialects.js';

export interface SpacePort {
  space: string;
  /** The setting that it stands in for, such as `kqmlPort`. */
  key: string;
  port: number;
}

/** `kqml` is for --kqml-port. */
const KEYS = new Map(Object.keys(PORT_USES).map((key) => [flagName(key).slice(2, -5), key]));

const spacePort: SettingType<SpacePort> = {
  placeholder: 'space:kind=port',
  parse(text) {
    const [, space = '', kind = '', number = ''] = /^(.*):(.*)=(.*)$/.exec(text) ?? [];
    const key = KEYS.get(kind);
    if (!key)
      throw new Error(
        `expected SPACE:KIND=PORT, where KIND is one of ${[...KEYS.keys()].join(', ')}`,
      );
    if (space === DEFAULT_SPACE)
      throw new Error(`the space "default" has its port from ${flagName(key)}`);
    return { space: checkSpaceName(space), key, port: port.parse(number) };
  },
};

export const spacePorts: SettingType<SpacePort[]> = {
  ...listOf(spacePort),
  parse(text) {
    const all = listOf(spacePort).parse(text);
    for (const [index, one] of all.entries()) {
      const earlier = all.slice(0, index);
      if (one.port !== 0 && earlier.some(({ port }) => port === one.port))
        throw new Error(`the port ${one.port} is given twice`);
      if (earlier.some(({ space, key }) => space === one.space && key === one.key))
        throw new Error(`the space ${one.space} has two ports for ${PORT_USES[one.key]}`);
    }
    return all;
  },
};

/** What the gateway of a space with these ports runs. None of the ports of the space `default` is left. */
export function gatewayFor(
  ports: SpacePort[],
  settings: GatewaySettings,
): { settings: GatewaySettings; dialects: typeof DIALECTS } {
  const portOf = (key: string): number | undefined => ports.find((one) => one.key === key)?.port;
  const own = Object.fromEntries([...KEYS.values()].map((key) => [key, portOf(key)]));
  const casaAdvertise = settings.casaAdvertise.replace(/\d+$/, String(own.casaPort));
  return {
    settings: { ...settings, ...own, casaAdvertise },
    // One that serves calls, or shares the ports of others, needs no port of its own.
    dialects: DIALECTS.filter(
      ({ api, portUses }) => api || !portUses || ports.some(({ key }) => key in portUses),
    ),
  };
}
