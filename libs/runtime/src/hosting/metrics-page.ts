// The page /metrics. Its port may be the one that every team uses, so in secure mode the spaces'
// series, which give their names and their use, are only for a scraper that shows the operator's token.
import { bearerIn, isSameSecret } from '@entente/contracts';
import type { Registry } from 'prom-client';
import type { PageHandler } from '../http-server.js';

export interface MetricsSources {
  /** The process's own series, and those of the space `default`. */
  own: Registry;
  ofSpaces: () => Registry[];
  /** In secure mode. It is empty if the operator has given none. */
  token: (() => string) | undefined;
}

export function metricsPage({ own, ofSpaces, token }: MetricsSources): PageHandler {
  return async ({ headers: { authorization } }, response) => {
    const shown = bearerIn(authorization);
    if (token && shown && !isSameSecret(shown, token())) {
      response.setHeader('www-authenticate', 'Bearer error="invalid_token"');
      return { status: 401, body: 'That is not the token in --metrics-token-file.\n' };
    }
    const registries = token && !shown ? [own] : [own, ...ofSpaces()];
    return { body: await merged(registries), type: own.contentType };
  };
}

/**
 * Several registries as one page, where a metric's lines must be together and be described once.
 * `Registry.merge` refuses a name that two of them have.
 */
async function merged(registries: Registry[]): Promise<string> {
  const families = new Map<string, string[]>();
  for (const page of await Promise.all(registries.map((registry) => registry.metrics())))
    for (const family of page.trim().split('\n\n').filter(Boolean)) {
      const [help, type, ...samples] = family.split('\n');
      if (!families.has(type!)) families.set(type!, [help!, type!]);
      families.get(type!)!.push(...samples);
    }
  return `${[...families.values()].map((lines) => lines.join('\n')).join('\n\n')}\n`;
}
