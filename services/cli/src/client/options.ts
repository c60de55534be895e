import { connect, type Agent } from '@entente/agent';
import { DEFAULT_SERVER, openAccess, SECURITY_VARIABLES } from '@entente/client';
import type { Access, SecurityOptions } from '@entente/client';
import { checkIsNoPattern, checkSpaceName, messageOf } from '@entente/contracts';
import { KqmlError } from '@entente/kqml';
import {
  flagName,
  onNpmKilled,
  optional,
  serverAddress,
  UsageError,
  type SettingType,
} from '@entente/runtime';
import { InvalidArgumentError, Option, type Command } from 'commander';

export interface ClientOptions extends SecurityOptions {
  server?: string;
  space?: string;
  as?: string;
  json?: boolean;
}

const SECURITY_FLAGS: Record<keyof SecurityOptions, [value: string, help: string]> = {
  credentials: ['folder', 'where keys and credentials are kept'],
  caFile: ['file', "the authority to trust (default: the folder's ca.pem)"],
  serverName: ['name', "the name in the platform's certificate, if not that in its address"],
  joinToken: ['token', 'log in with this join token'],
  tokenFile: ['file', 'log in with the OIDC token in this file'],
  kerberosService: ['service', 'log in by Kerberos, to a service such as entente@host'],
  apiKey: ['key', 'show this API key, in place of any login'],
  naming: ['host:port', 'the naming service (default: where the platform says)'],
  delegation: ['token', 'act for the name that made this delegation'],
};

/** Adds a command that calls the platform, with the flags that say how to reach it. */
export function platformCommand(parent: Command, name: string): Command {
  const command = parent
    .command(name)
    .addOption(
      new Option(
        '--server <host:port>',
        `the platform (default: the login's, or ${DEFAULT_SERVER})`,
      )
        .env('ENTENTE_SERVER')
        .argParser(parsedAs(optional(serverAddress))),
    )
    .option('--json', 'print JSON');
  for (const [key, [value, help]] of Object.entries(SECURITY_FLAGS)) {
    const option = new Option(`${flagName(key)} <${value}>`, help)
      .env(SECURITY_VARIABLES[key as keyof SecurityOptions])
      .helpGroup('In secure mode:');
    command.addOption(
      key === 'naming' ? option.argParser(parsedAs(optional(serverAddress))) : option,
    );
  }
  return command;
}

export function clientCommand(parent: Command, name: string): Command {
  return platformCommand(parent, name)
    .option('--as <name>', 'the name to call under, which is created if it is new')
    .addOption(
      new Option('--space <name>', 'the space to call in, on a platform that has several')
        .env('ENTENTE_SPACE')
        .argParser(parsedAs({ parse: (space) => space && checkSpaceName(space) })),
    );
}

export function parsedAs<T>(type: SettingType<T>): (text: string) => T {
  return (text) => {
    try {
      return type.parse(text);
    } catch (error) {
      throw new InvalidArgumentError(messageOf(error));
    }
  };
}

/** Bad KQML in an argument is wrong usage, and is found before any call is made. */
export function parseArgument<T>(what: string, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    throw error instanceof KqmlError ? new UsageError(`bad ${what}: ${error.message}`) : error;
  }
}

export async function withAccess(
  options: ClientOptions,
  use: (access: Access) => Promise<void>,
): Promise<void> {
  const access = await openAccess({ ...options, name: options.as });
  try {
    await checkIsNoPattern(access.transport, options.as ?? '');
    await use(access);
  } finally {
    access.close();
  }
}

/** Registers the name given by `--as` first, or without one finds that the platform is there. */
export function withMailbox(
  options: ClientOptions,
  use: (access: Access) => Promise<void>,
): Promise<void> {
  return withAccess(options, async (access) => {
    await (options.as === undefined ? access.check() : access.register());
    await use(access);
  });
}

/** Finds that the platform is there first, and registers no name. */
export function withPlatform(
  options: ClientOptions,
  use: (access: Access) => Promise<void>,
): Promise<void> {
  return withAccess(options, (access) => access.check().then(() => use(access)));
}

export async function withAgent(
  options: ClientOptions,
  use: (agent: Agent) => Promise<void>,
): Promise<void> {
  const { server, space, as: name } = options;
  const keys = Object.keys(SECURITY_FLAGS) as (keyof SecurityOptions)[];
  const security = Object.fromEntries(keys.map((key) => [key, options[key]]));
  const agent = await connect({ ...security, server, space, name });
  await use(agent).finally(() => agent.close());
}

/** Aborts at the first SIGINT or SIGTERM, so that a command can tidy up. A second one kills. */
export function interruption(): AbortSignal {
  const controller = new AbortController();
  const abort = (): void => {
    process.off('SIGINT', abort).off('SIGTERM', abort);
    controller.abort(new Error('interrupted'));
  };
  process.on('SIGINT', abort).on('SIGTERM', abort);
  onNpmKilled(abort);
  return controller.signal;
}
