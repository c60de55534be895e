import { apiKeyIdIn, pages, type ApiKey } from '@entente/contracts';
import { duration, within } from '@entente/runtime';
import type { Command } from 'commander';
import { principalOf, withIdentity } from '../client/naming.js';
import { clientCommand, parsedAs, type ClientOptions } from '../client/options.js';
import { note, printList, printResult, timeOf } from '../client/output.js';

type CreateOptions = ClientOptions & {
  grpc?: boolean;
  ttl?: number;
  label?: string;
  principal?: string;
};

export function addCommand(program: Command): void {
  const keys = program.command('keys').description('API keys, for callers that cannot sign');
  clientCommand(keys, 'create')
    .description('issue an API key, and print it this once')
    .argument('<name>', 'whom its holder acts as; the name is created if it is new')
    .option('--grpc', 'let it make gRPC calls, and not only use the A2A and MCP doors')
    .option(
      '--ttl <duration>',
      'how long it lasts (default: 90d)',
      parsedAs(within(duration, '1s')),
    )
    .option('--label <text>', 'a note that the list shows')
    .option(
      '--principal <principal>',
      'for an administrator: whose a new name is (default: token:NAME)',
      principalOf,
    )
    .action(create);
  clientCommand(keys, 'list')
    .description('list the API keys that are still good')
    .argument('[name]', "only this name's")
    .action(list);
  clientCommand(keys, 'revoke')
    .description('end an API key, and cut its open streams')
    .argument('<id>', 'from the list; or the key itself')
    .option('--reason <text>', 'for the audit log')
    .action(revoke);
}

function create(name: string, options: CreateOptions): Promise<void> {
  const { grpc: allowsGrpc = false, ttl: ttlMs = 0, label = '', principal = '', json } = options;
  return withIdentity(options, async ({ naming }) => {
    const { key, apiKey } = await naming.createApiKey({
      name,
      principal,
      allowsGrpc,
      label,
      ttlMs,
    });
    await printResult(json, { key, ...keyJson(apiKey!) }, key);
    if (json) return;
    const { id, principal: owner, expiresAtMs } = apiKey!;
    note(
      `key ${id} acts as ${apiKey!.name} of ${owner} at the doors${allowsGrpc ? ' and over gRPC' : ''} until ${timeOf(expiresAtMs)}; it is not shown again`,
    );
  });
}

function list(name: string | undefined, options: ClientOptions): Promise<void> {
  return withIdentity(options, ({ naming }) =>
    printList(
      options.json,
      pages((pageToken) => naming.listApiKeys({ name: name ?? '', pageToken })),
      ({ apiKeys }) => apiKeys,
      keyJson,
      {
        ID: (key) => key.id,
        NAME: (key) => key.name,
        PRINCIPAL: (key) => key.principal,
        OPENS: (key) => (key.allowsGrpc ? 'doors, gRPC' : 'doors'),
        EXPIRES: (key) => timeOf(key.expiresAtMs),
        CHECKED: (key) => timeOf(key.checkedAtMs),
        LABEL: (key) => key.label,
      },
    ),
  );
}

function revoke(given: string, options: ClientOptions & { reason?: string }): Promise<void> {
  return withIdentity(options, async ({ naming }) => {
    const id = apiKeyIdIn(given) ?? given;
    const { apiKey } = await naming.revokeApiKey({ id, reason: options.reason ?? '' });
    await printResult(options.json, keyJson(apiKey!), `revoked the key ${id} of ${apiKey!.name}`);
  });
}

function keyJson(key: ApiKey): object {
  const { id, name, principal, allowsGrpc, label } = key;
  return {
    id,
    name,
    principal,
    grpc: allowsGrpc,
    label,
    createdAt: timeOf(key.createdAtMs),
    expiresAt: timeOf(key.expiresAtMs),
    checkedAt: timeOf(key.checkedAtMs),
  };
}
