import { firstCall, openConnection, registerName, securityOf } from '@entente/client';
import { KeyStore, proofHeaders, type Identity } from '@entente/client/secure';
import { messageOf } from '@entente/contracts';
import { UsageError } from '@entente/runtime';
import type { Command } from 'commander';
import { nameJson, principalOf, serverOf, withIdentity } from '../../client/naming.js';
import { clientCommand, type ClientOptions } from '../../client/options.js';
import { note, printResult } from '../../client/output.js';
import { shellWord } from '../../escaping.js';

type Options = ClientOptions & { principal?: string; base?: string; out?: string };

export function addCreate(names: Command): void {
  clientCommand(names, 'create')
    .description('create a verifiable name, or in open mode print a plain unique one')
    .argument('[name]', 'by default one is made up; in open mode, what it starts with')
    .option('--principal <principal>', 'for an administrator: whose name it is to be', principalOf)
    .option('--base <name>', 'a name of the same principal, with which this one ends')
    .option('--out <folder>', 'keep its key in this folder, to hand to its user')
    .action((name: string | undefined, options: Options) => {
      const { principal, base, out } = options;
      if (principal && !out)
        throw new UsageError('--principal needs --out, for the folder to hand over');
      if (!securityOf(options) && !base && !out) return createPlain(name ?? '', options);
      return withIdentity(options, (identity) => create(identity, name ?? '', options));
    });
}

async function createPlain(prefix: string, options: Options): Promise<void> {
  const server = serverOf(options);
  const { naming, close } = openConnection(server);
  const { name } = await firstCall(server, (call) =>
    naming.createPlainName({ prefix }, call),
  ).finally(close);
  await printResult(options.json, { name }, name);
}

async function create(identity: Identity, wanted: string, options: Options): Promise<void> {
  const { principal = '', base = '', out, json } = options;
  const { keyring } = identity;
  const store = out ? new KeyStore(out) : keyring.store;
  if (!store.folder)
    throw new UsageError("say where to keep the name's key: --credentials or --out");
  await store.checkWritable();
  const request = { name: wanted, principal, base };
  const { name, ...entry } = await keyring.createName(await identity.entry(), request);
  await store.save(name.name, entry);
  if (out) await keyring.describePlatform(store);

  // The transport would hear of the name by itself, but perhaps after the next command's mail.
  const { transport } = keyring.clients({
    sign: (method) => proofHeaders(entry.key, entry.credential, method),
  });
  await registerName(transport, keyring.addresses.server, name.name).catch((error: unknown) =>
    note(`the name has no mailbox yet: ${messageOf(error)}`),
  );
  await printResult(json, { ...nameJson(name), credentials: store.folder }, name.name);
  if (out && !json)
    note(`its user needs only: export ENTENTE_CREDENTIALS=${shellWord(store.folder)}`);
}
