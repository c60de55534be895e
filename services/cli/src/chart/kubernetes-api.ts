import { readFile } from 'node:fs/promises';
import type { IncomingMessage } from 'node:http';
import { request } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { messageOf } from '@entente/contracts';

const TIMEOUT_MS = 30_000;

export interface ApiAccess {
  /** The URL of one namespace. */
  url: string;
  /** Holds a service account's `token`, and the API server's `ca.crt`. */
  folder: string;
}

/** A Secret or a ConfigMap. */
export interface Resource {
  metadata: {
    name: string;
    labels?: Record<string, string>;
    annotations?: Record<string, string>;
  };
  type?: string;
  data?: Record<string, string>;
}

/** Gives nothing for a GET of what is not there. */
export async function callApi(
  { url: base, folder }: ApiAccess,
  method: 'GET' | 'POST' | 'PUT',
  path: string,
  body?: Resource,
): Promise<Resource | undefined> {
  const url = `${base}/${path}`;
  const headers = {
    authorization: `Bearer ${await readFile(join(folder, 'token'), 'utf8')}`,
    'content-type': 'application/json',
  };
  const ca = await readFile(join(folder, 'ca.crt'));
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    request(url, { method, headers, ca, signal }, resolve)
      .on('error', reject)
      .end(JSON.stringify(body));
  }).catch((cause: unknown) => {
    const reason = signal.aborted ? `no answer within ${TIMEOUT_MS / 1000} s` : messageOf(cause);
    throw new Error(
      `${method} ${url} failed: ${reason}; check the cluster's DNS, and that logins.egress allows the API server's port`,
      { cause },
    );
  });
  const answer = await text(response);
  if (method === 'GET' && response.statusCode === 404) return undefined;
  if (response.statusCode! >= 300)
    throw new Error(`${method} ${url} was answered with ${response.statusCode}: ${answer}`);
  return JSON.parse(answer) as Resource;
}
