import { readFile } from 'node:fs/promises';
import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { messageOf } from '@entente/contracts';
import type { Issuer } from '../rules/policy.js';

const TIMEOUT_MS = 5000;
const MAX_BYTES = 1024 * 1024;

export const SAFE_URL_RULE = 'an https:// URL, or an http:// one on loopback';

class BadAnswer extends Error {}

/** Whoever can change keys on their way here can log in as anyone. */
export function isSafeUrl(text: string): boolean {
  if (!URL.canParse(text)) return false;
  const { protocol, hostname } = new URL(text);
  return (
    protocol === 'https:' ||
    (protocol === 'http:' && /^(localhost|\[::1\]|127(\.\d+){3})$/.test(hostname))
  );
}

/** Follows no redirect. The files are read each time, since Kubernetes replaces them. */
export async function fetchJson(url: string, { caFile, tokenFile }: Issuer): Promise<unknown> {
  if (!isSafeUrl(url)) throw new Error(`${url} is not ${SAFE_URL_RULE}`);
  const ca = caFile && (await readFile(caFile));
  const token = tokenFile && (await readFile(tokenFile, 'utf8')).trim();
  const headers = {
    accept: 'application/json, application/jwk-set+json',
    ...(token && { authorization: `Bearer ${token}` }),
  };
  const signal = AbortSignal.timeout(TIMEOUT_MS);
  const body = await download(url, { ca, headers, agent: false, signal }).catch(
    (cause: unknown) => {
      const silence = `gave no answer within ${TIMEOUT_MS / 1000} s; check that the naming service can look that host up and reach it`;
      if (signal.aborted) throw new Error(`${url} ${silence}`, { cause });
      throw cause instanceof BadAnswer
        ? cause
        : new Error(`${url}: ${messageOf(cause)}`, { cause });
    },
  );
  try {
    return JSON.parse(body);
  } catch {
    throw new Error(`${url} did not answer with JSON`);
  }
}

async function download(url: string, options: https.RequestOptions): Promise<string> {
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    (new URL(url).protocol === 'https:' ? https : http)
      .get(url, options, resolve)
      .on('error', reject);
  });
  if (response.statusCode !== 200) {
    response.destroy();
    throw new BadAnswer(`${url} answered with status ${response.statusCode}`);
  }
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of response as AsyncIterable<Buffer>) {
    if ((bytes += chunk.length) > MAX_BYTES)
      throw new BadAnswer(`${url} answered with over ${MAX_BYTES} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks).toString();
}
