import http, { type IncomingMessage } from 'node:http';
import https from 'node:https';
import { createInterface } from 'node:readline';
import { json } from 'node:stream/consumers';
import type { Deployment } from './deployment.js';

export interface Watch {
  messages: { id: string; summary: string; [field: string]: unknown }[];
  leftOut: number;
  /** Resolves when the stream ends, with the failure that it ended in. */
  ended: Promise<unknown>;
  close: () => void;
}

interface Update extends Pick<Watch, 'messages'> {
  gaps: { count: number }[];
  isLive: boolean;
  failure?: unknown;
}

/** Makes the calls that the console's page does, to one replica, and keeps its cookie. */
export class ConsoleClient {
  cookie = '';
  /** Of the page's address, such as `?space=lab`. */
  query = '';
  readonly url: string;

  constructor(
    private readonly deployment: Deployment,
    nth = 0,
  ) {
    const { httpPort } = deployment.consoles[nth % deployment.consoles.length]!.settings;
    this.url = `${deployment.ca ? 'https' : 'http'}://127.0.0.1:${httpPort}`;
  }

  /** A GET if there is no body. */
  request(
    path: string,
    body?: string,
    given: Record<string, string> = {},
  ): Promise<IncomingMessage> {
    const { ca } = this.deployment;
    const headers = { 'content-type': 'application/json', cookie: this.cookie, ...given };
    const options = { method: body === undefined ? 'GET' : 'POST', headers, ca, agent: false };
    return new Promise((resolve, reject) => {
      (ca ? https : http)
        .request(this.url + path + this.query, options, resolve)
        .on('error', reject)
        .end(body);
    });
  }

  async call(name: string, request: object = {}): Promise<Record<string, unknown>> {
    const response = await this.request(`/api/${name}`, JSON.stringify(request));
    this.cookie = response.headers['set-cookie']?.[0]?.split(';')[0] ?? this.cookie;
    return (await json(response)) as Record<string, unknown>;
  }

  /** Resolves once the history has come, or the stream has ended. */
  async watch(only?: object): Promise<Watch> {
    const response = await this.request('/api/watchTraffic', JSON.stringify({ sinceMs: 0, only }));
    return new Promise((resolve) => {
      let failure: unknown;
      const ended = new Promise((end) => response.once('close', () => end(failure)));
      const watch: Watch = { messages: [], leftOut: 0, ended, close: () => response.destroy() };
      void ended.then(() => resolve(watch));
      createInterface(response)
        .on('error', () => {})
        .on('line', (line) => {
          const update = JSON.parse(line) as Update;
          if ((failure = update.failure)) return;
          watch.messages.push(...update.messages);
          for (const { count } of update.gaps) watch.leftOut += count;
          if (update.isLive) resolve(watch);
        });
    });
  }
}
