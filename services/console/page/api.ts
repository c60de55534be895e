import type { Calls, Failure, LoginCalls, Streams } from '../src/views.js';

type AllCalls = Calls & LoginCalls;
export type RequestOf<Name extends keyof (AllCalls & Streams)> = Parameters<
  (AllCalls & Streams)[Name]
>[0];
export type AnswerOf<Name extends keyof AllCalls> = ReturnType<AllCalls[Name]>;

/** The console itself did not answer, as opposed to a service behind it. */
export const UNREACHABLE = 'UNREACHABLE';

const CALL_TIMEOUT_MS = 15_000;

export class CallError extends Error {
  constructor(readonly failure: Failure) {
    super(failure.message);
  }
}

export function failureOf(error: unknown): Failure {
  if (error instanceof CallError) return error.failure;
  return { code: UNREACHABLE, message: 'the console does not answer' };
}

/** Whether the console, or the service behind it, is down or hung. */
export function isUnanswered({ code }: Failure): boolean {
  return [UNREACHABLE, 'UNAVAILABLE', 'DEADLINE_EXCEEDED', 'CANCELLED'].includes(code);
}

async function post(name: string, request: object, signal: AbortSignal): Promise<Response> {
  // The query names the space.
  const response = await fetch(`api/${name}${location.search}`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(request),
    signal,
  });
  if (response.ok) return response;
  const { failure } = (await response.json()) as { failure?: Failure };
  throw failure ? new CallError(failure) : new Error(response.statusText);
}

export async function call<Name extends keyof AllCalls>(
  name: Name,
  request: RequestOf<Name>,
  { timeoutMs = CALL_TIMEOUT_MS, signal }: { timeoutMs?: number; signal?: AbortSignal } = {},
): Promise<AnswerOf<Name>> {
  const response = await post(name, request, either(AbortSignal.timeout(timeoutMs), signal));
  return (await response.json()) as AnswerOf<Name>;
}

/** @param silenceMs It is given up if the console says nothing for this long. */
export async function* stream<Name extends keyof Streams>(
  name: Name,
  request: RequestOf<Name>,
  { silenceMs = CALL_TIMEOUT_MS, signal }: { silenceMs?: number; signal?: AbortSignal } = {},
): AsyncGenerator<ReturnType<Streams[Name]>, void> {
  const silence = new AbortController();
  const soon = <T>(answer: Promise<T>): Promise<T> => {
    const timer = setTimeout(() => silence.abort(), silenceMs);
    return answer.finally(() => clearTimeout(timer));
  };
  const response = await soon(post(name, request, either(silence.signal, signal)));
  const reader = response.body!.pipeThrough(new TextDecoderStream()).getReader();
  let unfinished = '';
  for (let part; !(part = await soon(reader.read())).done;) {
    const lines = part.value.split('\n');
    lines[0] = unfinished + lines[0];
    unfinished = lines.pop()!;
    for (const line of lines) {
      const result = JSON.parse(line) as ReturnType<Streams[Name]> & { failure?: Failure };
      if (result.failure) throw new CallError(result.failure);
      yield result;
    }
  }
}

function either(signal: AbortSignal, other: AbortSignal | undefined): AbortSignal {
  return other ? AbortSignal.any([signal, other]) : signal;
}
