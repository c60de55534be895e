import { withStoreErrors } from '@entente/runtime';
import type { Queryable } from '@entente/store';
import type { DirectoryContext } from '../context.js';
import { Feed } from './feed.js';
import { createWriter, type Writer } from './writer.js';

/** What the handlers and the background work share. */
export interface DescriptionsDeps extends DirectoryContext {
  /** The database, with failures that tell a caller to try again. */
  reader: Queryable;
  writer: Writer;
  feed: Feed;
}

export function createDeps(context: DirectoryContext): DescriptionsDeps {
  const { database } = context;
  const reader = withStoreErrors(database);
  const feed = new Feed(database, reader);
  return {
    ...context,
    reader,
    feed,
    writer: createWriter(context, (events) => feed.committed(events)),
  };
}
