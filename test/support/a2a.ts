// The official A2A client, pointed at a deployment's door, and a server for its webhooks.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import http, { type IncomingHttpHeaders, type IncomingMessage } from 'node:http';
import https from 'node:https';
import type { AddressInfo } from 'node:net';
import { Readable } from 'node:stream';
import { json } from 'node:stream/consumers';
import {
  Part,
  SendMessageRequest,
  StreamResponse,
  taskStateToJSON,
  type Message,
  type Task,
} from '@a2a-js/sdk';
import {
  ClientFactory,
  DefaultAgentCardResolver,
  JsonRpcTransportFactory,
  RestTransportFactory,
  type Client,
} from '@a2a-js/sdk/client';

export interface CallerOptions {
  /** In secure mode, the authority behind the door's certificate. */
  ca?: Buffer | undefined;
  key?: string | undefined;
}

/** Node's own `fetch` can be given no authority, and no Host header. */
export function fetchAs({ ca, key }: CallerOptions = {}): typeof fetch {
  return async (input, { signal, ...init } = {}) => {
    const request = new Request(input, init);
    const headers = {
      ...(key && { authorization: `Bearer ${key}` }),
      ...Object.fromEntries(request.headers),
    };
    const body = Buffer.from(await request.arrayBuffer());
    const options = {
      method: request.method,
      headers,
      ca,
      agent: false,
      signal: signal ?? undefined,
    };
    const answer = await new Promise<IncomingMessage>((resolve, reject) =>
      (ca ? https : http).request(request.url, options, resolve).on('error', reject).end(body),
    );
    const status = answer.statusCode!;
    const stream = [204, 304].includes(status) ? null : (Readable.toWeb(answer) as ReadableStream);
    return new Response(stream, { status, headers: answer.headers as Record<string, string> });
  };
}

export function a2aClient(
  url: string,
  caller: CallerOptions = {},
  binding: 'JSONRPC' | 'HTTP+JSON' = 'JSONRPC',
): Promise<Client> {
  const fetchImpl = fetchAs(caller);
  const Factory = binding === 'JSONRPC' ? JsonRpcTransportFactory : RestTransportFactory;
  const cardResolver = new DefaultAgentCardResolver({ fetchImpl });
  return new ClientFactory({
    transports: [new Factory({ fetchImpl })],
    cardResolver,
  }).createFromUrl(url);
}

/** @param said Text, or parts as JSON. */
export function saying(
  said: string | object[],
  message: object = {},
  configuration?: object,
): SendMessageRequest {
  const parts = typeof said === 'string' ? [{ text: said }] : said;
  return SendMessageRequest.fromJSON({
    message: { messageId: randomUUID(), role: 'ROLE_USER', parts, ...message },
    configuration,
  });
}

function textOf(parts: Part[] = []): string {
  return parts
    .map(({ content }) =>
      content?.$case === 'text' ? content.value : JSON.stringify(content?.value),
    )
    .join(' ');
}

/** Such as "COMPLETED the result" or "INPUT_REQUIRED the question". */
export function outcomeOf(answer: Pick<Task, 'status'> & Partial<Task>): string;
export function outcomeOf(answer: Task | Message): string;
export function outcomeOf(answer: Partial<Task & Message>): string {
  const { status, artifacts = [], parts } = answer;
  if (!status) return `message ${textOf(parts)}`;
  const state = taskStateToJSON(status.state).replace('TASK_STATE_', '');
  return `${state} ${textOf(artifacts[0]?.parts ?? status.message?.parts)}`.trim();
}

export function lineOf({ payload }: StreamResponse): string {
  if (payload?.$case === 'artifactUpdate')
    return `artifact ${textOf(payload.value.artifact!.parts)}`;
  if (payload?.$case === 'statusUpdate') return outcomeOf(payload.value);
  return `task ${outcomeOf(payload!.value)}`;
}

export async function linesOf(stream: AsyncIterable<StreamResponse>): Promise<string[]> {
  const lines = [];
  for await (const event of stream) lines.push(lineOf(event));
  return lines;
}

export interface Post {
  path: string;
  headers: IncomingHttpHeaders;
  body: unknown;
}

export class WebhookSink {
  /** Those that it has answered with success. */
  readonly posts: Post[] = [];
  status = 204;
  refusals = 0;
  readonly #server = http.createServer((request, response) => {
    json(request).then(
      (body) => {
        if (this.status < 300)
          this.posts.push({ path: request.url!, headers: request.headers, body });
        else this.refusals++;
        response.writeHead(this.status).end();
      },
      () => response.destroy(),
    );
  });

  static async start(): Promise<WebhookSink> {
    const sink = new WebhookSink();
    await once(sink.#server.listen(0, '127.0.0.1'), 'listening');
    return sink;
  }

  get url(): string {
    return `http://127.0.0.1:${(this.#server.address() as AddressInfo).port}/`;
  }

  get lines(): string[] {
    return this.posts.map(({ body }) => lineOf(StreamResponse.fromJSON(body)));
  }

  readonly close = (): void => this.#server.close().closeAllConnections();
}
