// What a service with a store of its own is built from. Its `Lifecycle` starts and stops it. Every
// write locks its `HeadRow`, in a `CommitQueue` so that writes share commits, and asks `Continuity`
// whether the store has gone back. Changes take their numbers from that row and go into an
// `EventTable`, from which a `ChangeFeed` serves watches. The directory uses all of them.
export * from './background.js';
export * from './change-feed.js';
export * from './commit-queue.js';
export * from './database.js';
export * from './event-table.js';
export * from './head-row.js';
export * from './lifecycle.js';
export * from './limits.js';
export * from './storage-share.js';
