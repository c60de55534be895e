import type { SettingType } from '@entente/runtime';

/** HOST:PORT as a CASA URL can hold it, which rules out IPv6. Empty stays empty. */
export const endpoint: SettingType<string> = {
  placeholder: 'host:port',
  parse(text) {
    const port = Number(/^(?!\d+:)[\w.-]+:(\d+)$/.exec(text)?.[1]);
    if (text === '' || (port >= 1 && port <= 65_535)) return text;
    throw new Error('expected a name or IPv4 address and a port, such as agents.example.org:9000');
  },
};
