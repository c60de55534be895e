import { Client, StreamableHTTPClientTransport } from '@modelcontextprotocol/client';
import { StdioClientTransport } from '@modelcontextprotocol/client/stdio';
import { Client as OldClient } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport as OldStdioTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { StreamableHTTPClientTransport as OldHttpTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { onTestFinished } from 'vitest';
import { z } from 'zod';
import { openAccess } from '@entente/client';
import { fetchAs } from '../../support/a2a.js';
import { childVariables, ENTENTE } from '../../support/replica.js';

export const GENERATIONS = ['2.6, negotiating', '2.6', '1.32'];
export const SERVICES = { directory: true, tasks: true, door: true };
export const BUILT_IN = 7;

/** A client with what the tests need of a host. It has listed the tools, so it checks results. */
async function host(generation, transportOf) {
  const isOld = generation === '1.32';
  const lists = [];
  const errors = [];
  const options = {
    ...(generation === GENERATIONS[0] && { versionNegotiation: { mode: 'auto' } }),
    listChanged: {
      tools: { debounceMs: 0, onChanged: (_, tools) => lists.push(namesOf(tools ?? [])) },
    },
  };
  const client = new (isOld ? OldClient : Client)({ name: 'test', version: '1' }, options);
  client.onerror = (error) => errors.push(error);
  onTestFinished(() => client.close());
  await client.connect(transportOf(isOld));
  const { tools } = await client.listTools();
  return {
    client,
    tools,
    errors,
    /** The tools' names as of the last announcement. */
    announced: () => lists.at(-1),
    call: (name, given = {}, options = undefined) =>
      isOld
        ? client.callTool({ name, arguments: given }, undefined, options)
        : client.callTool({ name, arguments: given }, options),
  };
}

export function overStdio({ env }, flags = [], generation = GENERATIONS[0]) {
  const program = {
    command: process.execPath,
    args: [ENTENTE, 'mcp', ...flags],
    env: childVariables(env),
  };
  return host(
    generation,
    (isOld) => new (isOld ? OldStdioTransport : StdioClientTransport)(program),
  );
}

export function overHttp(
  deployment,
  { token, generation = GENERATIONS[0], path = '/mcp', nth = 0 } = {},
) {
  const options = { fetch: fetchAs({ ca: deployment.ca, key: token }) };
  const url = new URL(doorUrl(deployment, nth) + path);
  return host(
    generation,
    (isOld) => new (isOld ? OldHttpTransport : StreamableHTTPClientTransport)(url, options),
  );
}

export function doorUrl({ doors, ca }, nth = 0) {
  return `${ca ? 'https' : 'http'}://127.0.0.1:${doors[nth % doors.length].settings.httpPort}`;
}

/** As the administrator. It is closed with the test. */
export async function administer(deployment, space = undefined) {
  const access = await openAccess({ ...deployment.access, space });
  onTestFinished(() => access.close());
  return access;
}

/** A bearer token of this name. In open mode any text is one. */
export async function tokenFor(access, name) {
  return access.identity ? (await access.naming.createApiKey({ name })).key : name;
}

export function withQuote(agent) {
  const input = z.object({ grams: z.number().positive() });
  const skill = {
    name: 'quote',
    description: 'Prices a parcel',
    input,
    output: z.object({ cents: z.number() }),
  };
  return agent.skill(skill, ({ content }) => ({ cents: content.grams * 2 }));
}

/** Has a TRIPS module answer its next request, which it returns. */
export async function answerNext(module, content, performative = 'reply') {
  const request = await module.next();
  const [sender, label] = ['sender', 'reply-with'].map(
    (key) => new RegExp(`:${key} (\\S+?)[ )]`).exec(request)[1],
  );
  module.send(`(${performative} :receiver ${sender} :in-reply-to ${label} :content ${content})`);
  return request;
}

export const namesOf = (tools) => tools.map(({ name }) => name);
export const textOf = ({ content }) => content.flatMap(({ text }) => text ?? []).join('\n');
