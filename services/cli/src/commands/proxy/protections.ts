import { hasCode, pages, type Protection, type SecureProxy } from '@entente/contracts';
import { Option, type Command } from 'commander';
import { clientCommand, withPlatform, type ClientOptions } from '../../client/options.js';
import { counted, note, printLines, printList, printResult } from '../../client/output.js';
import { readHexKey, readRulesFile } from './files.js';

interface ProtectOptions extends ClientOptions {
  rules?: string;
  casaRules?: boolean;
  casaKeyFile?: string;
  /** False for `--no-casa-key`. */
  casaKey?: boolean;
  dryRun?: boolean;
  enforce?: boolean;
}

const CASA_RULES = 'include: casa\n';

export function addProtectionCommands(parent: Command): void {
  clientCommand(parent, 'protect')
    .description("have all of an agent's mail pass the proxy, or change what is given here")
    .argument('<name>', 'it need not have connected yet')
    .option('--rules <file>', 'YAML or JSON; with none, only the act "exit" is denied')
    .addOption(
      new Option('--casa-rules', 'use the rules for CASA agents, which deny Lisp').conflicts(
        'rules',
      ),
    )
    .option('--casa-key-file <file>', "sign frames as CASA's proxy does, with this key in hex")
    .addOption(new Option('--no-casa-key', 'stop signing frames').conflicts('casaKeyFile'))
    .option('--dry-run', 'record what would be denied, and forward it all the same')
    .addOption(new Option('--enforce', 'end a dry run').conflicts('dryRun'))
    .action(protect);
  clientCommand(parent, 'unprotect')
    .description('end a protection; mail that waits for the proxy goes on to the agent')
    .argument('<name>')
    .action((name: string, options: ClientOptions) =>
      withPlatform(options, async ({ proxy }) => {
        await proxy.unprotectAgent({ name });
        await printResult(options.json, { name }, `${name} is no longer protected`);
      }),
    );
  clientCommand(parent, 'show')
    .description('print a protection with its rules, or list them all')
    .argument('[name]')
    .action((name: string | undefined, options: ClientOptions) =>
      withPlatform(options, ({ proxy }) =>
        name === undefined ? list(proxy, options) : show(proxy, name, options),
      ),
    );
  clientCommand(parent, 'rotate')
    .description("sign an agent's mail with a new key")
    .argument('<name>')
    .option('--discard-earlier', 'for a key that has leaked: refuse what the earlier ones signed')
    .action((name: string, options: ClientOptions & { discardEarlier?: boolean }) =>
      withPlatform(options, async ({ proxy }) => {
        const { keyId } = await proxy.rotateSigningKey({
          name,
          discardEarlier: options.discardEarlier ?? false,
        });
        await printResult(
          options.json,
          { name, keyId },
          `mail for ${name} is now signed with the key ${keyId}`,
        );
      }),
    );
}

async function protect(name: string, options: ProtectOptions): Promise<void> {
  const { rules: file, casaRules, casaKeyFile, dryRun, enforce } = options;
  const request = {
    name,
    ...(file !== undefined && { rules: await readRulesFile(file) }),
    ...(casaRules && { rules: CASA_RULES }),
    ...(casaKeyFile !== undefined && { casaKey: await readHexKey(casaKeyFile) }),
    ...(options.casaKey === false && { casaKey: Buffer.alloc(0) }),
    ...((dryRun || enforce) && { dryRun: dryRun ?? false }),
  };
  await withPlatform(options, async ({ proxy }) => {
    const { protection } = await proxy.protectAgent(request).catch((cause: unknown) => {
      const isInFile = hasCode(cause, 'INVALID_ARGUMENT') && cause.message.startsWith('line ');
      throw isInFile ? new Error(`${file}, ${cause.message}`, { cause }) : cause;
    });
    const how = protection!.dryRun ? 'is in a dry run, so nothing is denied' : 'is protected';
    await printResult(
      options.json,
      summary(protection!),
      `${name} ${how}: ${rulesText(protection!)}`,
    );
    for (const advice of adviceOn(protection!, casaRules ?? false)) note(advice);
  });
}

function adviceOn(
  { name, dialect, hasAgent, hasCasaKey, ruleCount }: Protection,
  hasCasaRules: boolean,
): string[] {
  const isCasa = dialect === 'casa' || hasCasaKey || hasCasaRules;
  const firewall =
    'a port of its own, which the proxy cannot guard: firewall that port to the gateway';
  if (isCasa)
    return [
      `a CASA agent also listens on ${firewall}`,
      ...(ruleCount === 0
        ? [`with no rules, ${name} still runs any Lisp that it is sent; add --casa-rules`]
        : []),
    ];
  if (!hasAgent)
    return [`${name} has not connected yet; if it is a CASA agent, it also listens on ${firewall}`];
  return dialect === '' || dialect === 'trips' ? [] : [`${name} may also listen on ${firewall}`];
}

async function show(proxy: SecureProxy, name: string, { json }: ClientOptions): Promise<void> {
  const protection = (await proxy.getProtection({ name })).protection!;
  const { rules, hasCasaKey, casaCounter } = protection;
  const shown = summary(protection);
  if (json) return printLines([JSON.stringify({ ...shown, rules })]);
  await printLines([
    `name      ${shown.name}`,
    `agent     ${agentText(protection)}`,
    `mode      ${modeText(protection)}`,
    `waiting   ${protection.waiting}`,
    `key       ${protection.keyId}, made ${shown.keyMadeAt}`,
    `CASA key  ${hasCasaKey ? `set; its last number was ${casaCounter}` : 'none'}`,
    `changed   ${shown.changedAt}`,
    `rules     ${rulesText(protection)}`,
    ...(rules ? rules.trimEnd().split(/\r?\n/) : []).map(
      (line, index) => `${String(index + 1).padStart(5)}  ${line}`,
    ),
  ]);
}

function list(proxy: SecureProxy, { json }: ClientOptions): Promise<void> {
  const listed = pages((pageToken) => proxy.listProtections({ pageToken }));
  return printList(json, listed, (page) => page.protections, summary, {
    NAME: ({ name }) => name,
    AGENT: agentText,
    MODE: modeText,
    RULES: ({ ruleCount }) => ruleCount,
    WAITING: ({ waiting }) => waiting,
  });
}

function summary(protection: Protection): Record<'name' | 'keyMadeAt' | 'changedAt', string> {
  const { rules: _, keyMadeAtMs, changedAtMs, ...facts } = protection;
  return {
    ...facts,
    keyMadeAt: new Date(keyMadeAtMs).toISOString(),
    changedAt: new Date(changedAtMs).toISOString(),
  };
}

function rulesText({ ruleCount }: Protection): string {
  return `${ruleCount > 0 ? `${counted(ruleCount, 'rule')}, and ` : ''}the built-in rule against the act "exit"`;
}

function agentText({ hasAgent, dialect }: Protection): string {
  return hasAgent ? dialect || 'grpc' : 'none yet';
}

function modeText({ dryRun }: Protection): string {
  return dryRun ? 'dry run' : 'enforcing';
}
