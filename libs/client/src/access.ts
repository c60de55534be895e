import { checkSpaceName, FACILITATOR, type Clients } from '@entente/contracts';
import { DEFAULT_SERVER, openConnection } from './grpc-client.js';
import { givenAddresses } from './locator.js';
import { firstCall, registerName, type Registration } from './names.js';
import type { SecureCaller } from './secure/identity.js';
import { securityOf, type SecurityOptions } from './security-options.js';

export interface AccessOptions extends SecurityOptions {
  server?: string | undefined;
  name?: string | undefined;
  space?: string | undefined;
  directory?: string | undefined;
}

/** A client's way to the services, the same in open and secure mode. */
export interface Access extends Clients {
  /** Who is calling. Undefined in open mode. */
  identity: SecureCaller | undefined;
  /** Gives the name a mailbox if it has none, or makes up a name if none was given. */
  register(): Promise<Registration>;
  /** In place of `register`, for a caller that needs no mailbox. */
  check(): Promise<void>;
  close(): void;
}

export async function openAccess(options: AccessOptions): Promise<Access> {
  const security = securityOf(options);
  const given = options.server || process.env.ENTENTE_SERVER;
  const directoryAddress = options.directory || process.env.ENTENTE_DIRECTORY;
  const space = options.space ?? process.env.ENTENTE_SPACE;
  if (space) checkSpaceName(space);
  if (!security) {
    const server = given || DEFAULT_SERVER;
    const connection = openConnection(server, {
      space,
      addresses: givenAddresses(directoryAddress),
    });
    return {
      ...connection,
      identity: undefined,
      register: () => registerName(connection.transport, server, options.name),
      check: () => Promise.resolve(),
    };
  }

  // Only now, so that open mode does not pay for loading jose.
  const { Identity, KeyBearer } = await import('./secure/index.js');
  const identity: SecureCaller = await (security.apiKey ? KeyBearer : Identity).open(
    { ...security, server: given, space, directory: directoryAddress },
    options.name,
  );
  const { keyring, actingFor } = identity;
  const { transport } = identity.clients;
  const { server } = keyring.addresses;
  const dialectOf = async (name: string): Promise<string> => {
    const { agents } = await identity.first(() =>
      firstCall(server, (call) => transport.listAgents({ names: [name] }, call)),
    );
    return agents[0]?.spec?.dialect ?? '';
  };
  return {
    ...identity.clients,
    identity,
    async register() {
      if (!actingFor)
        return identity.first(() =>
          registerName(transport, server, options.name, identity.holder.id),
        );
      // The mailbox is the delegator's, and the delegate may have no right to make it.
      const { name } = actingFor;
      return { name, anonymous: undefined, dialect: await dialectOf(name) };
    },
    check: async () => void (await dialectOf(FACILITATOR)),
    close: () => identity.close(),
  };
}
