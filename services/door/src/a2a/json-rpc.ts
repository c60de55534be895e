// The JSON-RPC binding. The package reads each call and encodes its answers. Its Express router is
// left out, since that prints every refused stream to the console and has no status but 200.
import type { ServerResponse } from 'node:http';
import { formatSSEEvent, SSE_HEADERS } from '@a2a-js/sdk';
import { LegacyJsonRpcTransportHandler } from '@a2a-js/sdk/compat/v0_3/server';
import { A2A_ERROR_CODE, toJsonRpcError, type A2AError } from '@a2a-js/sdk/errors';
import { JsonRpcTransportHandler, validateVersion } from '@a2a-js/sdk/server';
import { contextOf, type Call } from './call.js';
import { OLD_VERSION } from './card.js';
import { headersFor, HttpError, toA2aError, unreadable } from './errors.js';
import { COMMON_CARD, REQUEST_HANDLER } from './handler.js';

const current = new JsonRpcTransportHandler(REQUEST_HANDLER);
const old = new LegacyJsonRpcTransportHandler(REQUEST_HANDLER);

interface RpcError {
  code: number;
  message: string;
}

export async function serveJsonRpc(call: Call, body: unknown): Promise<void> {
  const { response, version } = call;
  const fail = (error: A2AError): void => failJsonRpc(response, body, error);
  if (typeof body !== 'object' || body === null || !('method' in body))
    return writeError(response, 200, body, {
      code: A2A_ERROR_CODE.INVALID_REQUEST,
      message: 'expected one JSON-RPC request',
    });
  try {
    validateVersion(version, COMMON_CARD, 'JSONRPC');
    const answer = await (version === OLD_VERSION ? old : current).handle(body, contextOf(call));
    if (Symbol.asyncIterator in answer) {
      // They have been copied, and would live as long as the stream.
      Object.assign(body, { params: undefined });
      return await writeStream(response, answer);
    }
    const { error } = answer as { error?: RpcError };
    if (error?.code === A2A_ERROR_CODE.INTERNAL_ERROR && !call.failedWith)
      return fail(unreadable());
    if (error?.code === A2A_ERROR_CODE.METHOD_NOT_FOUND)
      error.message += ` (in A2A ${version}; the header A2A-Version names the version)`;
    writeJson(response, call.failedWith ?? 200, answer);
  } catch (error) {
    fail(toA2aError(error, call.door.log));
  }
}

export function failJsonRpc(response: ServerResponse, body: unknown, error: A2AError): void {
  if (error instanceof HttpError && error.reason === 'NOT_JSON')
    return writeError(response, 200, body, {
      code: A2A_ERROR_CODE.PARSE_ERROR,
      message: error.message,
    });
  writeError(
    response,
    error instanceof HttpError ? error.statusCode : 200,
    body,
    toJsonRpcError(error),
  );
}

function writeError(
  response: ServerResponse,
  status: number,
  body: unknown,
  error: RpcError,
): void {
  const given = (body as { id?: unknown } | undefined)?.id;
  const id = typeof given === 'string' || typeof given === 'number' ? given : null;
  writeJson(response, status, { jsonrpc: '2.0', id, error });
}

export function writeJson(response: ServerResponse, status: number, body: object): void {
  if (response.headersSent) return void response.destroy();
  const text = JSON.stringify(body);
  const headers = {
    'content-type': 'application/json',
    'content-length': Buffer.byteLength(text),
    ...headersFor(status),
  };
  response.writeHead(status, headers).end(text);
}

/** The headers wait for the first event, so that a refusal is an ordinary answer. */
async function writeStream(response: ServerResponse, events: AsyncIterable<object>): Promise<void> {
  for await (const event of events) {
    if (!response.headersSent) response.writeHead(200, SSE_HEADERS);
    response.write(formatSSEEvent(event));
    Object.assign(event, { result: undefined });
  }
  response.end();
}
