import { CasaUrl, parseMarkup } from '@entente/casa';
import { StatusError } from '@entente/contracts';
import { testContext } from '@entente/runtime/testing';
import { expect, it, vi } from 'vitest';
import { identityOf } from '../agents/identity.js';
import { Registry } from '../agents/registry.js';
import { readAddress } from '../format/addresses.js';
import { Session } from './session.js';

const url = 'casa://127.0.0.1:9101/casa/TransientAgent/dan';

it.each([
  'agree :act propose|discharge|perform|unregister_instance',
  'inform :act unregister_instance',
])('does not bring back an agent that ends while its "%s" is being taken', async (words) => {
  const attributes = { url, identity: identityOf({ url: CasaUrl.parse(url) }) };
  const agents = [{ id: '1', name: 'dan', spec: { dialect: 'casa', attributes } }];
  const gone = () => Promise.reject(new StatusError('NOT_FOUND', 'no such agent'));
  const transport = {
    // Its request to unregister, on another connection, takes effect just after the first look.
    listAgents: async () => ({ agents: agents.splice(0) }),
    updateAgent: gone,
    registerAgent: vi.fn(gone),
  };
  const context = {
    ...testContext({ folder: '' }),
    stopping: new AbortController().signal,
    settings: { maxCasaAgents: 100 },
    transport,
    readAddress,
    database: { listen() {} },
    forwarding: { isForeign: () => false },
    protections: { has: () => false, refresh: async () => {} },
  };
  context.registry = new Registry(context);
  const connection = {
    link: { localAddress: '127.0.0.1', remoteAddress: '127.0.0.1' },
    peers: new Set(),
    warn() {},
    tellStranger: vi.fn(),
  };

  await new Session(context, connection).take(
    parseMarkup(`( ${words} :sender ${url} :receiver casa://127.0.0.1:9000/casa/LAC/LAC )`),
  );

  expect(agents).toEqual([]);
  expect(transport.registerAgent).not.toHaveBeenCalled();
  expect(connection.tellStranger).not.toHaveBeenCalled();
});
