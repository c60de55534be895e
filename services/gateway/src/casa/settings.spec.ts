import { expect, it } from 'vitest';
import { endpoint } from './settings.js';

it.each(['', 'agents.example.org:9000', '10.0.0.1:65535'])('takes "%s"', (text) => {
  expect(endpoint.parse(text)).toBe(text);
});

it.each(['host', '9000', '12:9000', 'host:0', 'host:65536', '[::1]:9000', 'a b:1'])(
  'refuses "%s", which no CASA agent could dial',
  (text) => {
    expect(() => endpoint.parse(text)).toThrow('expected a name or IPv4 address and a port');
  },
);
