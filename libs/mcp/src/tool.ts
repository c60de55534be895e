import { abortingWith, invalid, retrying, StatusError, type CallOptions } from '@entente/contracts';
import type { CallToolResult, Tool as Definition } from '@modelcontextprotocol/server';
import { z } from 'zod';
import type { Agents, Caller } from './caller.js';

/** Enough to ride out a quick restart. With the longest wait, a call ends within a host's 60 s. */
const ANSWER_WITHIN_MS = 5000;
const TRY_AGAIN_FOR_MS = 2000;

/** One call of a tool. */
export interface Call {
  caller: Caller;
  agents: Agents;
  /** Aborts when the host has stopped waiting. */
  signal: AbortSignal;
  traceparent: string;
  progress(message: string): void;
  /** Counts so many bytes as held by this call, in place of any before. Throws if there is no room. */
  hold(bytes: number): void;
}

export interface Tool {
  definition: Definition;
  run(given: Record<string, unknown>, call: Call): Promise<CallToolResult>;
}

export function defineTool<Shape extends z.ZodRawShape>(
  definition: Omit<Definition, 'inputSchema'>,
  shape: Shape,
  run: (given: z.output<z.ZodObject<Shape>>, call: Call) => Promise<CallToolResult>,
): Tool {
  const input = z.strictObject(shape);
  const { $schema: _, ...inputSchema } = z.toJSONSchema(input, { io: 'input' });
  return {
    definition: { ...definition, inputSchema: inputSchema as Definition['inputSchema'] },
    run: (given, call) => run(checkArguments(input, given), call),
  };
}

export function checkArguments<T>(input: z.ZodType<T>, given: unknown): T {
  const { data, error } = input.safeParse(given);
  if (error) throw invalid(`The arguments are wrong.\n${z.prettifyError(error)}`);
  return data;
}

/** Makes calls to the platform that are safe to repeat, and gives up while the host still waits. */
export async function promptly<T>(
  signal: AbortSignal,
  call: (options: CallOptions) => Promise<T>,
): Promise<T> {
  const patience = abortingWith(signal, AbortSignal.timeout(TRY_AGAIN_FOR_MS));
  const limit = abortingWith(signal, AbortSignal.timeout(ANSWER_WITHIN_MS));
  try {
    return await retrying(patience.signal, () => call({ signal: limit.signal }));
  } catch (cause) {
    if (!limit.signal.aborted || signal.aborted) throw cause;
    const reason = `the platform has not answered for ${ANSWER_WITHIN_MS / 1000} s`;
    throw new StatusError('UNAVAILABLE', reason, { cause });
  } finally {
    patience.abort();
    limit.abort();
  }
}

/** A result that is small enough to give whole, in both of the forms that hosts read. */
export function jsonResult(value: Record<string, unknown>): CallToolResult {
  return { content: [{ type: 'text', text: JSON.stringify(value) }], structuredContent: value };
}
