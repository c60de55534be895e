// Reading what a service gives in parts: a list page by page, and changes from a cursor.
import { attempts } from './retry.js';
import { isTransient } from './status-error.js';

/** Follows a list call's page tokens. */
export async function* pages<Page extends { nextPageToken: string }>(
  list: (pageToken: string) => Promise<Page>,
): AsyncGenerator<Page> {
  let pageToken = '';
  do {
    const page = await list(pageToken);
    yield page;
    pageToken = page.nextPageToken;
  } while (pageToken);
}

/** What all the pages of a list call have in this field. */
export async function listAll<Field extends string, Page extends Record<Field, unknown[]>>(
  field: Field,
  list: (pageToken: string) => Promise<Page & { nextPageToken: string }>,
): Promise<Page[Field][number][]> {
  const items: unknown[] = [];
  for await (const page of pages(list)) items.push(...page[field]);
  return items;
}

/** Follows a watch call until the signal aborts, resuming with no gap after any outage. */
export async function* changesAfter<Response extends { cursor: number }>(
  cursor: number,
  signal: AbortSignal,
  watch: (cursor: number) => AsyncIterable<Response>,
): AsyncGenerator<Response> {
  for await (const attempt of attempts(signal)) {
    try {
      for await (const response of watch(cursor)) {
        attempt.reset();
        yield response;
        ({ cursor } = response);
      }
    } catch (error) {
      if (!signal.aborted && !isTransient(error)) throw error;
    }
  }
}
