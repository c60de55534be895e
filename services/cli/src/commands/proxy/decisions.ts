import {
  DENIED_STATUS,
  enumConstant,
  enumWord,
  envelopeFromKqml,
  pages,
  type Denial,
  type ListDenialsResponse,
  type Origin,
  type SecureProxy,
} from '@entente/contracts';
import { parseMessage } from '@entente/kqml';
import { listOf, text, wholeNumber } from '@entente/runtime';
import { Option, type Command } from 'commander';
import {
  clientCommand,
  parseArgument,
  parsedAs,
  withPlatform,
  type ClientOptions,
} from '../../client/options.js';
import { counted, note, printList, printResult } from '../../client/output.js';

interface CheckOptions extends ClientOptions {
  from?: string;
  origin?: 'verified' | 'asserted' | 'platform';
  principal?: string;
  trust?: number;
  dialect?: string;
  groups?: string[];
  reply?: boolean;
}

const PAGE_SIZE = 1000;

export function addDecisionCommands(parent: Command): void {
  clientCommand(parent, 'check')
    .description(
      'say which rule decides a message, without sending it; exits with 1 if it is denied',
    )
    .argument('<name>', 'the protected agent')
    .argument('<message>', "KQML text, such as '(request :sender bob :act exit)'")
    .option('--from <name>', 'who really sends it (default: its :sender)')
    .addOption(
      new Option(
        '--origin <trust>',
        'default: verified with --principal or --trust, and otherwise asserted',
      ).choices(['verified', 'asserted', 'platform']),
    )
    .option('--principal <principal>', "the sender's principal")
    .option('--trust <level>', "the sender's trust level", parsedAs(wholeNumber(0, 2 ** 32 - 1)))
    .option('--dialect <dialect>', 'the legacy protocol that it comes by')
    .option(
      '--groups <group,...>',
      'the groups that the sender is in',
      parsedAs(listOf(text('group'))),
    )
    .option('--reply', 'take it for the answer to something that the agent asked')
    .action(check);
  clientCommand(parent, 'audit')
    .description('list what was denied, oldest first')
    .argument('[name]', "only this agent's mail")
    .action((name: string | undefined, options: ClientOptions) =>
      withPlatform(options, ({ proxy }) => audit(proxy, name ?? '', options)),
    );
}

async function check(name: string, kqml: string, options: CheckOptions): Promise<void> {
  const envelope = parseArgument('message', () => envelopeFromKqml(parseMessage(kqml)));
  const { groups = [], reply: isReply = false } = options;
  const origin = originOf(options.from ?? envelope.sender, options);
  await withPlatform(options, async ({ proxy }) => {
    const request = { name, envelope, origin, groups, isReply };
    const { decision, dryRun } = await proxy.checkMessage(request);
    const { status, explanation } = decision!;
    const isDenied = status === DENIED_STATUS;
    await printResult(
      options.json,
      { ...decision, dryRun },
      `${isDenied ? 'denied' : 'forwarded'} (${status}): ${explanation}`,
    );
    if (isDenied && dryRun) note(`${name} is in a dry run, so it would be recorded and forwarded`);
    if (isDenied) process.exitCode = 1;
  });
}

function originOf(agent: string, { origin, principal, trust, dialect = '' }: CheckOptions): Origin {
  const kind = origin ?? (principal === undefined && trust === undefined ? 'asserted' : 'verified');
  const verified = {
    nameId: '',
    principal: principal ?? '',
    trustLevel: trust ?? 0,
    delegates: [],
  };
  return {
    agent,
    trust: enumConstant(kind, 'TRUST_'),
    dialect,
    ...(kind === 'verified' && { verified }),
  };
}

async function audit(proxy: SecureProxy, name: string, { json }: ClientOptions): Promise<void> {
  let dropped = 0;
  const listed = pages((pageToken) => proxy.listDenials({ name, pageToken, pageSize: PAGE_SIZE }));
  const denialsIn = (page: ListDenialsResponse): Denial[] => {
    dropped = page.droppedAtLimit;
    return page.denials;
  };
  await printList(json, listed, denialsIn, denialJson, {
    DENIED: ({ deniedAtMs }) => new Date(deniedAtMs).toISOString(),
    AGENT: ({ agent }) => agent,
    FROM: ({ origin }) => origin!.agent,
    MESSAGE: ({ messageId }) => messageId,
    PERFORMATIVE: ({ performative }) => performative,
    ACT: ({ act }) => act,
    WHY: ({ dryRun, decision }) => `${dryRun ? 'dry run: ' : ''}${decision!.explanation}`,
  });
  if (dropped > 0) note(`${counted(dropped, 'denial')} had to go for their age, number or size`);
}

function denialJson({ deniedAtMs, decision, origin, ...rest }: Denial): object {
  const { agent: sender, trust, dialect, verified } = origin!;
  return {
    ...rest,
    deniedAt: new Date(deniedAtMs).toISOString(),
    sender,
    origin: enumWord(trust, 'TRUST_'),
    dialect,
    principal: verified?.principal ?? null,
    ...decision,
  };
}
