import { HeadRow } from '@entente/runtime';

export interface Head {
  /** Of the last event. */
  cursor: number;
  /** Rises with each login or delegation, each id that ends, and each change to the signing keys. */
  trustRevision: number;
  names: number;
  logins: number;
  /** The time by which old things are forgotten. See `Aging`. */
  agedMs: number;
}

export const {
  read: readHead,
  lock: lockHead,
  save: saveHead,
} = new HeadRow<Head>('naming.head', {
  cursor: 'last_cursor',
  trustRevision: 'trust_revision',
  names: 'name_count',
  logins: 'login_count',
  agedMs: 'aged_ms',
});
