import { unpackSignedRequest, type Identity } from '@entente/client/secure';
import {
  attempts,
  enumWord,
  isTransient,
  pages,
  type Name,
  type NameEvent,
} from '@entente/contracts';
import { readCredential } from '@entente/identity';
import { wholeNumber } from '@entente/runtime';
import type { Command } from 'commander';
import { nameJson, principalOf, withIdentity } from '../../client/naming.js';
import { clientCommand, interruption, parsedAs, type ClientOptions } from '../../client/options.js';
import { note, printLines, printList, printResult } from '../../client/output.js';

type Options = ClientOptions & { principal?: string; cursor?: number };

export function addLookUp(names: Command): void {
  clientCommand(names, 'show')
    .description('describe a name, or the caller with its credential')
    .argument('[name]')
    .action((name: string | undefined, options: Options) =>
      withIdentity(options, (identity) => show(identity, name, options)),
    );
  clientCommand(names, 'verify')
    .description('check a credential or a signed request, and say why if it fails')
    .argument('[token]', "by default the caller's own credential, with its --delegation")
    .argument('[delegation]', 'one that was made to the name in the credential')
    .action((token: string | undefined, delegation: string | undefined, options: Options) =>
      withIdentity(options, (identity) => verify(identity, token, delegation, options)),
    );
  clientCommand(names, 'list')
    .description('for an administrator: list the names')
    .option('--principal <principal>', "only this principal's", principalOf)
    .action((options: Options) => withIdentity(options, (identity) => list(identity, options)));
  clientCommand(names, 'watch')
    .description('for an administrator: print changes to names as they happen')
    .option('--cursor <number>', 'start after this change, not now', parsedAs(wholeNumber(0)))
    .action((options: Options) => withIdentity(options, (identity) => watch(identity, options)));
}

async function show(
  identity: Identity,
  given: string | undefined,
  { json }: Options,
): Promise<void> {
  const describe = async (name: string): Promise<object> =>
    nameJson((await identity.naming.getName({ name })).name!);
  if (given !== undefined) return printFields(await describe(given), json);
  const { credential } = await identity.entry();
  const { name, id, principal, trustLevel, roles, expiresAtMs } = readCredential(credential);
  const holder = name ? await describe(name) : { name: null, id, principal, trustLevel };
  const expiresAt = new Date(expiresAtMs).toISOString();
  return printFields({ ...holder, roles, expiresAt, credential }, json);
}

function printFields(fields: object, isJson: boolean | undefined): Promise<void> {
  if (isJson) return printLines([JSON.stringify(fields)]);
  const word = (value: unknown): string => (value as { x?: string }).x ?? String(value);
  return printLines(
    Object.entries(fields).map(([key, value]: [string, unknown]) => {
      const label = key.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
      return label.padEnd(13) + ([value ?? []].flat().map(word).join(', ') || '-');
    }),
  );
}

async function verify(
  identity: Identity,
  token: string | undefined,
  delegation: string | undefined,
  { json }: Options,
): Promise<void> {
  const parts = unpackSignedRequest(token ?? (await identity.entry()).credential);
  parts.delegation ||= (token === undefined ? identity.delegation : delegation) ?? '';
  const { name, actingFor, permissions, request, detail, ...answer } =
    await identity.naming.verify(parts);
  const verdict = enumWord(answer.verdict, 'VERDICT_');
  if (verdict !== 'valid' || !name) {
    if (json) await printLines([JSON.stringify({ verdict, detail })]);
    throw new Error(`${verdict}: ${detail}`);
  }
  const brief = ({ name, id, principal, trustLevel }: Name): object => ({
    name: name || null,
    id,
    principal,
    trustLevel,
  });
  const result = {
    verdict,
    ...brief(name),
    ...(actingFor && { actingFor: brief(actingFor), permissions }),
    ...(parts.signedRequest && { request }),
  };
  const text = [
    `valid: ${name.name || 'a login'} of ${name.principal}, trust level ${name.trustLevel}`,
    actingFor && `acting for ${actingFor.name} (${permissions.join(', ')})`,
    parts.signedRequest && `signed ${JSON.stringify(request)}`,
  ];
  await printResult(json, result, text.filter(Boolean).join(', '));
}

function list({ naming }: Identity, { principal = '', json }: Options): Promise<void> {
  const listed = pages((pageToken) => naming.listNames({ principal, pageToken }));
  return printList(json, listed, (page) => page.names, nameJson, {
    NAME: ({ name }) => name,
    PRINCIPAL: ({ principal }) => principal,
    TRUST: ({ trustLevel }) => trustLevel,
    BASE: ({ base }) => base,
    CREATED: ({ createdAtMs }) => new Date(createdAtMs).toISOString(),
  });
}

async function watch({ naming }: Identity, options: Options): Promise<void> {
  const signal = interruption();
  // Also with a cursor given, so that a refusal comes before the note.
  const { cursor: latest } = await naming.listNames({ pageSize: 1 });
  let cursor = options.cursor ?? latest;
  note(`watching from cursor ${cursor}; press Ctrl-C to stop`);
  for await (const attempt of attempts(signal)) {
    try {
      for await (const { events } of naming.watchNames({ cursor }, { signal })) {
        await printLines(events.map((event) => eventLine(event, options.json)));
        cursor = events.at(-1)?.cursor ?? cursor;
        attempt.reset();
      }
    } catch (error) {
      if (!isTransient(error)) throw error;
    }
  }
}

function eventLine({ cursor, name, atMs, ...event }: NameEvent, isJson?: boolean): string {
  const kind = enumWord(event.kind, 'NAME_EVENT_KIND_');
  const at = new Date(atMs).toISOString();
  if (isJson) return JSON.stringify({ cursor, kind, at, ...nameJson(name!) });
  return [cursor, at, kind, name!.name, name!.principal].join('  ');
}
