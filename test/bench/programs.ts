// Programs of the benchmarks that run in processes of their own.
import { fork, type ChildProcess, type Serializable } from 'node:child_process';
import { once } from 'node:events';
import { inTime } from './report.js';

const ANSWER_TIMEOUT_MS = 60_000;

/** `work` is also given the program's first message, by which it says that it is ready. */
export async function withProgram<T>(
  file: string,
  args: string[],
  work: (program: ChildProcess, greeting: unknown) => Promise<T>,
): Promise<T> {
  const execArgv = [...process.execArgv, '--expose-gc'];
  const program = fork(new URL(file, import.meta.url), args, { execArgv });
  return inTime(ANSWER_TIMEOUT_MS, once(program, 'message'))
    .then(([greeting]) => work(program, greeting))
    .finally(() => program.kill('SIGKILL'));
}

export async function answerOf<T>(program: ChildProcess, question: Serializable): Promise<T> {
  program.send(question);
  return (await inTime(ANSWER_TIMEOUT_MS, once(program, 'message')))[0] as T;
}
