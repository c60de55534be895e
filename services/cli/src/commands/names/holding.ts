import { securityOf } from '@entente/client';
import { Keyring } from '@entente/client/secure';
import { NAMING_SERVICE, serviceDefinition, TRANSPORT_SERVICE } from '@entente/contracts';
import { PERMISSIONS } from '@entente/identity';
import { duration, listOf, oneOf, UsageError, wholeNumber, within } from '@entente/runtime';
import type { Command } from 'commander';
import { ownName, withIdentity } from '../../client/naming.js';
import { clientCommand, parsedAs, type ClientOptions } from '../../client/options.js';
import { printResult } from '../../client/output.js';

type DelegateOptions = ClientOptions & { permissions: string[]; ttl?: number; depth?: number };

/** The commands of a name's holder. */
export function addHolding(names: Command): void {
  clientCommand(names, 'delegate')
    .description("let another name act for the caller's, or pass on part of a --delegation")
    .argument('<to>', 'the name that is to act')
    .requiredOption(
      '--permissions <list>',
      `some of ${PERMISSIONS.join(',')}`,
      parsedAs(listOf(oneOf(...PERMISSIONS))),
    )
    .option('--ttl <duration>', 'how long it lasts (default: 1h)', parsedAs(within(duration, '1s')))
    .option(
      '--depth <number>',
      'how many more times it may be passed on (default: 0)',
      parsedAs(wholeNumber(0, 2 ** 31)),
    )
    .action(delegate);
  clientCommand(names, 'undelegate')
    .description('end a delegation, and those that were made from it')
    .argument('<delegation>')
    .action((delegation: string, options: ClientOptions) =>
      withIdentity(options, async ({ naming }) => {
        await naming.revokeDelegation({ delegation });
        await printResult(options.json, { revoked: true }, 'the delegation has ended');
      }),
    );
  clientCommand(names, 'release')
    .description("end one of the caller's own names, with its mail and all that derives from it")
    .argument('[name]', 'by default the name given by --as')
    .option('--login', 'end the login instead')
    .action(release);
  clientCommand(names, 'headers')
    .description("print grpcurl's -H arguments for one call")
    .argument('<method>', 'such as SendMessage')
    .action(headers);
}

function delegate(to: string, options: DelegateOptions): Promise<void> {
  const { permissions, ttl: ttlMs = 0, depth = 0, json } = options;
  return withIdentity(options, async (identity) => {
    ownName(identity, 'delegate');
    const request = { to, permissions, ttlMs, depth, parent: identity.delegation ?? '' };
    const { delegation, expiresAtMs } = await identity.naming.delegate(request);
    await printResult(json, { delegation, expiresAt: new Date(expiresAtMs) }, delegation);
  });
}

async function release(
  given: string | undefined,
  options: ClientOptions & { login?: boolean },
): Promise<void> {
  const as = given ?? options.as;
  if ((as !== undefined) === Boolean(options.login))
    throw new UsageError('give either a name or --login');
  if (securityOf(options)?.delegation)
    throw new UsageError(
      'only its holder releases a name, never a delegate; leave out the delegation',
    );
  if (as !== undefined) await checkExists(as, options);
  await withIdentity({ ...options, as }, async ({ name, naming, keyring }) => {
    if (name && options.login) throw new Error(`${keyring.store.folder} holds no login`);
    const { ended } = await naming.releaseName({});
    for (const one of [name, ...ended]) await keyring.store.forget(one);
    const all = name ? ended : ['the login', ...ended];
    await printResult(options.json, { ended }, `released ${all.join(', ')}`);
  });
}

/** Calling as a misspelled name would create it, and releasing that would seem to succeed. */
async function checkExists(name: string, options: ClientOptions): Promise<void> {
  const keyring = await Keyring.open({ ...securityOf(options), server: options.server });
  const canCreate = await keyring.canLogIn().finally(() => keyring.close());
  if (!canCreate) return;
  await withIdentity({ ...options, as: undefined }, async ({ naming }) => {
    await naming.getName({ name });
  });
}

function headers(method: string, options: ClientOptions): Promise<void> {
  // grpcurl takes package.Service/Method and package.Service.Method.
  const ending = `/${method.replace(/^\//, '').replace(/\.(\w+)$/, '/$1')}`;
  const path = [TRANSPORT_SERVICE, NAMING_SERVICE]
    .flatMap((service) => Object.values(serviceDefinition(service)))
    .find(({ path }) => path.endsWith(ending))?.path;
  if (!path) throw new UsageError(`there is no method ${method}; give one such as SendMessage`);
  return withIdentity(options, async (identity) => {
    const headers = await identity.headers(path);
    // With no space in a header, an unquoted $(...) splits into the right words.
    const words = Object.entries(headers).map(([key, value]) => `-H ${key}:${value}`);
    await printResult(options.json, headers, words.join(' '));
  });
}
