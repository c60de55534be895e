// A start-up script: the KQML that TRIPS's shell scripts feed to the Facilitator's standard input.
import { isList, sameWord, type KqmlMessage } from '@entente/kqml';
import { messagesIn } from '../kqml-input.js';
import { moduleIn, textOf, type ModuleSpec } from './module-spec.js';

export type Step =
  | { kind: 'start'; module: ModuleSpec }
  | { kind: 'stop'; name: string }
  | { kind: 'exit'; status: number }
  | { kind: 'send'; message: KqmlMessage };

export interface ScriptOptions {
  /** For errors to name. */
  file: string;
  charset: 'utf8' | 'latin1';
  java: string;
}

/** Stops at the first fault, with an error that says where it is. */
export async function* readScript(
  chunks: AsyncIterable<Buffer>,
  options: ScriptOptions,
): AsyncGenerator<Step> {
  let count = 0;
  for await (const messages of messagesIn(unlessShellScript(chunks, options.file), options))
    for (const message of messages) yield stepFor(message, ++count, options);
  if (count === 0) throw new Error(`${options.file} has no messages`);
}

async function* unlessShellScript(
  chunks: AsyncIterable<Buffer>,
  file: string,
): AsyncGenerator<Buffer> {
  let isFirst = true;
  for await (const chunk of chunks) {
    if (isFirst && chunk.toString('latin1', 0, 2) === '#!')
      throw new Error(
        `${file} is a shell script; in it, pipe the messages to "entente launch" in place of the Facilitator`,
      );
    isFirst = false;
    yield chunk;
  }
}

function stepFor(message: KqmlMessage, number: number, { file, java }: ScriptOptions): Step {
  const content = message.get(':content');
  const isRequest = message.is('request') && sameWord(message.get(':receiver'), 'facilitator');
  if (!isRequest || !isList(content)) return { kind: 'send', message };
  const [verb, first, second] = content;
  try {
    if (sameWord(verb, 'start-module')) return { kind: 'start', module: moduleIn(content, java) };
    if (sameWord(verb, 'stop-module'))
      return { kind: 'stop', name: textOf(sameWord(first, ':name') ? second : first, ':name') };
    if (!sameWord(verb, 'exit')) return { kind: 'send', message };
    const status = textOf(sameWord(first, ':status') ? second : (first ?? '0'), 'the status');
    if (/^\d+$/.test(status) && Number(status) <= 255)
      return { kind: 'exit', status: Number(status) };
    throw new Error('the status must be from 0 to 255');
  } catch (cause) {
    const where = `${file}: message ${number}, ${verb as string}`;
    throw new Error(`${where}: ${(cause as Error).message}`, { cause });
  }
}
