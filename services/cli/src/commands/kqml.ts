import { once } from 'node:events';
import type { KqmlMessage } from '@entente/kqml';
import { oneOf, readSettings, UsageError } from '@entente/runtime';
import type { Command } from 'commander';
import { chunksOf, messagesIn, STANDARD_INPUT } from '../kqml-input.js';

const SETTINGS = {
  kqmlCharset: { type: oneOf('utf8', 'latin1'), default: 'utf8', help: 'encoding of the input' },
};

interface Flags {
  json?: boolean;
  pretty?: boolean;
  kqmlCharset?: string;
}

type Format = (message: KqmlMessage) => string;

export function addCommand(program: Command): void {
  const { type, help, default: fallback } = SETTINGS.kqmlCharset;
  program
    .command('kqml')
    .description('work with KQML text')
    .command('parse')
    .description('check KQML and print each message, stopping at the first bad or unfinished one')
    .argument('[file]', 'file to read; without one, or with -, standard input')
    .option('--json', 'print each message as a JSON tree, a line each')
    .option('--pretty', 'print each message indented, a field on each line')
    .option(
      `--kqml-charset <${type.placeholder}>`,
      `${help} (default: ${fallback}, env: ENTENTE_KQML_CHARSET)`,
    )
    .action(parse);
}

async function parse(file: string = STANDARD_INPUT, flags: Flags): Promise<void> {
  const format = formatFor(flags);
  const { kqmlCharset } = readSettings(SETTINGS, flags, process.env);
  for await (const messages of messagesIn(chunksOf(file), { file, charset: kqmlCharset })) {
    const text = messages.map((message) => `${format(message)}\n`).join('');
    // So that a slow reader holds back the input.
    if (text !== '' && !process.stdout.write(text)) await once(process.stdout, 'drain');
  }
}

function formatFor({ json, pretty }: Flags): Format {
  if (json && pretty) throw new UsageError('give --json or --pretty, not both');
  if (json) return (message) => JSON.stringify(message);
  return pretty ? (message) => message.pretty() : (message) => message.toString();
}
