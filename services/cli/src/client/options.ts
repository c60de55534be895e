import { connect, type Agent } from '@entente/agent';
import { DEFAULT_SERVER, openConnection, registerName } from '@entente/client';
import { hasCode, messageOf, type Transport } from '@entente/contracts';
import { KqmlError } from '@entente/kqml';
import { UsageError, type SettingType } from '@entente/runtime';
import { InvalidArgumentError, Option, type Command } from 'commander';

export interface ClientOptions {
  server: string;
  as?: string;
  json?: boolean;
}

/** Adds a command that calls the platform, with the flags that all of them take. */
export function clientCommand(parent: Command, name: string): Command {
  return parent
    .command(name)
    .addOption(
      new Option('--server <host:port>', 'the platform')
        .env('ENTENTE_SERVER')
        .default(DEFAULT_SERVER)
        .argParser(checkAddress),
    )
    .option('--as <name>', 'the name to call under, which is created if it is new')
    .option('--json', 'print JSON');
}

function checkAddress(address: string): string {
  if (address === '') return DEFAULT_SERVER;
  try {
    openConnection(address).close();
    return address;
  } catch (error) {
    if (!hasCode(error, 'INVALID_ARGUMENT')) throw error;
    throw new InvalidArgumentError('expected HOST:PORT');
  }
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

export async function withTransport(
  { server, as }: ClientOptions,
  use: (transport: Transport) => Promise<void>,
): Promise<void> {
  const { transport, close } = openConnection(server);
  try {
    if (as !== undefined) await registerName(transport, server, as);
    await use(transport);
  } finally {
    close();
  }
}

export async function withAgent(
  { server, as }: ClientOptions,
  use: (agent: Agent) => Promise<void>,
): Promise<void> {
  const agent = await connect({ server, name: as });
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
  return controller.signal;
}
