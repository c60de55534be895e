// KQML from a file or from standard input, and what to tell the user when it is bad.
import { createReadStream, fstatSync } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { KqmlError, KqmlReader, type KqmlMessage } from '@entente/kqml';

export const STANDARD_INPUT = '-';

/** Between messages, `;` and `#` begin a comment, and `$` begins CVS's `$Id$` line. */
const COMMENT_MARKS_AND_LINE_ENDS = /[;#$]|(?<lineEnd>[\r\n])/g;

export async function* chunksOf(file: string): AsyncGenerator<Buffer> {
  try {
    if (file !== STANDARD_INPUT) yield* createReadStream(file);
    // `process.stdin` would pass a folder off as empty input.
    else yield* fstatSync(0).isDirectory() ? createReadStream('', { fd: 0 }) : process.stdin;
  } catch (cause) {
    const { errno = 0, code, message } = cause as NodeJS.ErrnoException;
    const reason = code === 'EISDIR' ? 'it is a folder' : getSystemErrorMap().get(errno)?.[1];
    throw new Error(`cannot read ${nameOf(file)}: ${reason ?? message}`, { cause });
  }
}

/** Gives the messages that each chunk completes. Stops at the first fault, with an error that says where. */
export async function* messagesIn(
  chunks: AsyncIterable<Buffer>,
  { file, charset }: { file: string; charset: 'utf8' | 'latin1' },
): AsyncGenerator<KqmlMessage[]> {
  const reader = new KqmlReader({ charset });
  let isInComment = false;

  function* read(chunk: Buffer): Generator<KqmlMessage | KqmlError> {
    let from = 0;
    for (const { index, groups } of chunk
      .toString('latin1')
      .matchAll(COMMENT_MARKS_AND_LINE_ENDS)) {
      if (isInComment !== Boolean(groups!.lineEnd)) continue;
      if (!isInComment) yield* reader.push(chunk.subarray(from, index));
      isInComment = !isInComment && !reader.isMidMessage;
      from = index;
    }
    if (!isInComment) yield* reader.push(chunk.subarray(from));
  }

  for await (const chunk of chunks) {
    const results = [...read(chunk)];
    const fault = results.find((result) => result instanceof KqmlError);
    yield (fault ? results.slice(0, results.indexOf(fault)) : results) as KqmlMessage[];
    if (fault) throw explain(fault, file);
  }
  const unfinished = reader.end();
  if (unfinished) throw explain(unfinished, file);
}

function explain(error: KqmlError, file: string): Error {
  return new Error(`${nameOf(file)}: ${error.message}${remedyFor(error)}`, { cause: error });
}

function remedyFor({ kind, reason }: KqmlError): string {
  if (kind !== 'encoding') return '';
  return reason.includes('UTF-16') ? '; save it as UTF-8' : '; try --kqml-charset latin1';
}

export function nameOf(file: string): string {
  return file === STANDARD_INPUT ? 'standard input' : file;
}
