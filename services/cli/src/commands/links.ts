import { readFile } from 'node:fs/promises';
import type { Link } from '@entente/contracts';
import { UsageError } from '@entente/runtime';
import { Option, type Command } from 'commander';
import { clientCommand, withPlatform, type ClientOptions } from '../client/options.js';
import { counted, printJsonArray, printResult, printTable, timeOf } from '../client/output.js';

interface LinkOptions extends ClientOptions {
  secretFile?: string;
  secretEnv?: string;
  secretHeader?: string;
}

export function addCommand(program: Command): void {
  clientCommand(program, 'link')
    .description('give an outside A2A agent a name and a mailbox here')
    .argument('<name>', 'its name here')
    .argument('<url>', 'the address under which its card is')
    .option('--secret-file <file>', 'send it the token in this file')
    .addOption(
      new Option('--secret-env <variable>', 'send it the token in this variable').conflicts(
        'secretFile',
      ),
    )
    .option('--secret-header <header>', 'send that as this header, and not as a bearer token')
    .action(link);
  clientCommand(program, 'unlink')
    .description('end a link; its mail becomes dead letters')
    .argument('<name>', 'the link')
    .action(unlink);
  clientCommand(program, 'links').description('list the linked agents').action(list);
}

async function link(name: string, url: string, options: LinkOptions): Promise<void> {
  const secret = await readSecret(options);
  await withPlatform(options, async ({ door }) => {
    const { secretHeader } = options;
    const { link, skills } = await door.linkAgent({ name, url, secret, secretHeader });
    const text = `${link!.name} is linked to ${link!.url}, with ${counted(skills.length, 'skill')}`;
    await printResult(options.json, { ...toJson(link!), skills }, text);
  });
}

/** Its errors quote neither flag's value, which may be the secret itself by mistake. */
async function readSecret({ secretFile, secretEnv }: LinkOptions): Promise<string> {
  if (secretFile === undefined && secretEnv === undefined) return '';
  const text =
    secretFile === undefined
      ? process.env[secretEnv!]
      : await readFile(secretFile, 'utf8').catch(({ code }: NodeJS.ErrnoException) => {
          throw new UsageError(`cannot read the file that --secret-file names (${code})`);
        });
  if (text?.trim()) return text.trim();
  const source =
    secretFile === undefined ? 'variable that --secret-env' : 'file that --secret-file';
  throw new UsageError(`the ${source} names is empty`);
}

function unlink(name: string, options: ClientOptions): Promise<void> {
  return withPlatform(options, async ({ door }) => {
    const { deadLetters } = await door.unlinkAgent({ name });
    const left = deadLetters > 0 ? `, and leaves ${counted(deadLetters, 'dead letter')}` : '';
    const json = { name, linked: false, deadLetters };
    await printResult(options.json, json, `${name} is no longer linked${left}`);
  });
}

function list(options: ClientOptions): Promise<void> {
  return withPlatform(options, async ({ door }) => {
    const { links } = await door.listLinks({});
    if (options.json) return printJsonArray([links.map(toJson)]);
    const rows = links.map(({ name, url, hasSecret, waiting, problem }) => [
      ...[name, url, hasSecret ? 'yes' : 'no'],
      ...[String(waiting), problem || '-'],
    ]);
    await printTable(['NAME', 'URL', 'SECRET', 'WAITING', 'PROBLEM'], [rows]);
  });
}

function toJson({ name, url, hasSecret, waiting, problem, linkedAtMs }: Link): object {
  return { name, url, hasSecret, waiting, problem: problem || null, linkedAt: timeOf(linkedAtMs) };
}
