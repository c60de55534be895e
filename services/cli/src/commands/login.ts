import { securityOf } from '@entente/client';
import { Keyring, LOGIN, readSecret } from '@entente/client/secure';
import { readCredential } from '@entente/identity';
import { UsageError } from '@entente/runtime';
import { Option, type Command } from 'commander';
import { shellWord } from '../escaping.js';
import { platformCommand, type ClientOptions } from '../client/options.js';
import { note, printResult } from '../client/output.js';

type Options = ClientOptions & { joinTokenFile?: string; secretFile?: string };

const WAYS = '--join-token, --join-token-file, --token-file, --kerberos-service or --secret-file';

export function addCommand(program: Command): void {
  platformCommand(program, 'login')
    .description('log in to a secure platform, and keep the login in the --credentials folder')
    .addOption(new Option('--join-token-file <file>', 'log in with the join token in this file'))
    .addOption(new Option('--secret-file <file>', "log in with the administrator's secret"))
    .action(login);
}

async function login(options: Options): Promise<void> {
  const security = securityOf(options) ?? {};
  const { joinTokenFile, secretFile } = options;
  if (!security.credentials)
    throw new UsageError(
      'say where to keep the login: --credentials FOLDER, or ENTENTE_CREDENTIALS',
    );
  const { joinToken, tokenFile, kerberosService } = security;
  const ways = [joinToken, joinTokenFile, tokenFile, kerberosService, secretFile].filter(Boolean);
  if (ways.length !== 1) throw new UsageError(`give one of ${WAYS}, by flag or by variable`);

  const keyring = await Keyring.open({
    ...security,
    server: options.server,
    joinToken: joinTokenFile ? await readSecret('the join token file', joinTokenFile) : joinToken,
    adminSecret: secretFile && (await readSecret('the secret file', secretFile)),
  });
  const { store } = keyring;
  try {
    await store.checkWritable();
    const entry = await keyring.logIn();
    await store.save(LOGIN, entry);
    await keyring.describePlatform(store);
    const { principal, trustLevel, roles, space } = readCredential(entry.credential);
    const json = { principal, trustLevel, roles, space: space?.name, credentials: store.folder };
    await printResult(
      options.json,
      json,
      `logged in as ${principal}${space ? `, in the space ${space.name}` : ''}`,
    );
    if (!options.json && process.env.ENTENTE_CREDENTIALS !== security.credentials)
      note(`to use this login: export ENTENTE_CREDENTIALS=${shellWord(store.folder!)}`);
  } finally {
    keyring.close();
  }
}
