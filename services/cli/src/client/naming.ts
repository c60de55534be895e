import { DEFAULT_SERVER, securityOf } from '@entente/client';
import { Identity } from '@entente/client/secure';
import type { Name } from '@entente/contracts';
import { UsageError } from '@entente/runtime';
import { InvalidArgumentError } from 'commander';
import type { ClientOptions } from './options.js';

/** Calls the naming service as `--as`, or else as the login. */
export async function withIdentity(
  options: ClientOptions,
  use: (identity: Identity) => Promise<void>,
): Promise<void> {
  const security = securityOf(options);
  if (!security)
    throw new UsageError(
      'this needs a platform that runs with --secure, and --credentials (or ENTENTE_CREDENTIALS) for it',
    );
  if (security.apiKey)
    throw new UsageError(
      'this takes a login, not an API key; leave out --api-key and ENTENTE_API_KEY',
    );
  const { server, space } = options;
  const identity = await Identity.open({ ...security, server, space }, options.as, true);
  await use(identity).finally(() => identity.close());
}

/** For what a login cannot do. */
export function ownName({ name }: Identity, command: string): string {
  if (name) return name;
  throw new UsageError(`say which name: entente names ${command} --as NAME`);
}

/** So that whoever was `ann` to `names token` is `ann` to the other commands too. */
export function principalOf(given: string): string {
  if (given.includes('*')) throw new InvalidArgumentError('expected one principal, not a pattern');
  return given === '' || given === 'admin' || given.includes(':') ? given : `token:${given}`;
}

export function serverOf({ server }: ClientOptions): string {
  return server || DEFAULT_SERVER;
}

export function nameJson(given: Name): Record<string, unknown> {
  const { name, id, principal, trustLevel, base, serial, createdAtMs, publicKeys } = given;
  return {
    name,
    id,
    principal,
    trustLevel,
    base: base || null,
    serial,
    createdAt: new Date(createdAtMs).toISOString(),
    ...(publicKeys.length > 0 && {
      publicKeys: publicKeys.map((key) => JSON.parse(key) as unknown),
    }),
  };
}
