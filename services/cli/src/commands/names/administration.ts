import type { Keyring } from '@entente/client/secure';
import { duration, listOf, text, UsageError, wholeNumber, within } from '@entente/runtime';
import type { Command } from 'commander';
import { principalOf, withIdentity } from '../../client/naming.js';
import { clientCommand, parsedAs, type ClientOptions } from '../../client/options.js';
import { note, printResult } from '../../client/output.js';
import { shellWord } from '../../escaping.js';

type RevokeOptions = ClientOptions & { principal?: string; reason?: string };
type TokenOptions = ClientOptions & { names?: string[]; ttl?: number; uses?: number };

export function addAdministration(names: Command): void {
  clientCommand(names, 'revoke')
    .description('for an administrator: end a name, with its mail and all that derives from it')
    .argument('[name]')
    .option(
      '--principal <principal>',
      "end all of this principal's names, logins and join tokens",
      principalOf,
    )
    .option('--reason <text>', 'for the audit log')
    .action(revoke);
  clientCommand(names, 'token')
    .description('for an administrator: issue a join token, with which someone can log in')
    .argument('<principal>', 'whom its user will be')
    .option(
      '--names <list>',
      'names that they may take; * stands for any text',
      parsedAs(listOf(text('name'))),
    )
    .option(
      '--ttl <duration>',
      'how long it can be used (default: 1h)',
      parsedAs(within(duration, '1s')),
    )
    .option(
      '--uses <number>',
      'for how many logins (default: 1)',
      parsedAs(wholeNumber(1, 2 ** 31)),
    )
    .action(issueToken);
  clientCommand(names, 'rotate-keys')
    .description('for an administrator: sign credentials with a new key from now on')
    .action((options: ClientOptions) =>
      withIdentity(options, async ({ naming }) => {
        const { keyId } = await naming.rotateKeys({});
        await printResult(options.json, { keyId }, `signing with the key ${keyId}`);
      }),
    );
}

function revoke(name: string | undefined, options: RevokeOptions): Promise<void> {
  const { principal, reason = '', json } = options;
  if (Boolean(name) === Boolean(principal))
    throw new UsageError('give either a name or --principal');
  return withIdentity(options, async ({ naming }) => {
    const { ended } = await naming.revokeName({ ...(name ? { name } : { principal }), reason });
    const all = name ? ended : [...ended, `all logins and join tokens of ${principal}`];
    await printResult(json, { ended }, `revoked ${all.join(', ')}`);
  });
}

function issueToken(principal: string, options: TokenOptions): Promise<void> {
  const { names = [], ttl: ttlMs = 0, uses = 0, json } = options;
  return withIdentity(options, async ({ naming, keyring }) => {
    const { token, expiresAtMs } = await naming.createJoinToken({ principal, names, ttlMs, uses });
    const expiresAt = new Date(expiresAtMs).toISOString();
    const command = loginCommand(token, keyring);
    await printResult(json, { token, expiresAt, command }, command);
    const copy = keyring.ca === undefined ? '' : `, with a copy of ${keyring.caPath} as ca.pem`;
    if (!json) note(`have ${principal} run that before ${expiresAt}${copy}`);
  });
}

function loginCommand(token: string, { addresses, ca }: Keyring): string {
  const flags = {
    server: addresses.server,
    naming: addresses.naming,
    'server-name': addresses.serverName,
    'ca-file': ca && 'ca.pem',
  };
  const words = Object.entries(flags).flatMap(([flag, value]) =>
    value ? [`--${flag}`, shellWord(value)] : [],
  );
  return `ENTENTE_JOIN_TOKEN=${shellWord(token)} entente login ${words.join(' ')} --credentials ~/.entente`;
}
